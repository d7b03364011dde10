-- The column "record" holds the JSON of mvcc.Candidate. "ended" is zero until it has committed or aborted.
CREATE TABLE candidates (
    id     {{name}} PRIMARY KEY,
    number BIGINT NOT NULL UNIQUE,
    ended  BIGINT NOT NULL,
    record TEXT NOT NULL
);
CREATE INDEX candidates_by_end ON candidates (ended, number);

-- The next three tables hold rows of unfinished candidates only.
CREATE TABLE candidate_locks (
    target    {{name}} NOT NULL,
    path      {{name}} NOT NULL,
    candidate {{name}} NOT NULL,
    PRIMARY KEY (target, path, candidate)
) {{clustered}};
CREATE INDEX candidate_locks_by_holder ON candidate_locks (candidate);

-- Each write as it arrived: the JSON of a change.Change.
CREATE TABLE candidate_writes (
    candidate {{name}} NOT NULL,
    target    {{name}} NOT NULL,
    seq       BIGINT NOT NULL,
    body      {{bytes}} NOT NULL,
    PRIMARY KEY (candidate, target, seq)
);

-- The net effect of those writes on the snapshot, which a read lays over it.
CREATE TABLE candidate_edits (
    candidate {{name}} NOT NULL,
    target    {{name}} NOT NULL,
    path      {{name}} NOT NULL,
    old_value TEXT NOT NULL,
    new_value TEXT NOT NULL,
    PRIMARY KEY (candidate, target, path)
) {{clustered}};

-- When the revision at the horizon was committed, and the last transaction whose diffs and request are gone.
ALTER TABLE counters ADD COLUMN horizon_time BIGINT NOT NULL DEFAULT 0;
ALTER TABLE counters ADD COLUMN pruned_index BIGINT NOT NULL DEFAULT 0;
