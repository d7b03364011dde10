-- Moves when history changes other than by growing, so that each node knows when to forget what it has summarized of it.
ALTER TABLE counters ADD COLUMN edition BIGINT NOT NULL DEFAULT 0;

-- The proposals that have had a failure or a warning, so that the page of a wide transaction finds them at once. Kind 0 is a failure, and 1 a warning.
CREATE TABLE troubles (
    idx    BIGINT NOT NULL,
    kind   BIGINT NOT NULL,
    target {{name}} NOT NULL,
    PRIMARY KEY (idx, kind, target)
) {{clustered}};
INSERT INTO troubles SELECT idx, 0, target FROM proposals WHERE record LIKE '%"failure":%';
INSERT INTO troubles SELECT idx, 1, target FROM proposals WHERE record LIKE '%"warning":%';
