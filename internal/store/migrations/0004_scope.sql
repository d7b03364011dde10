-- The nodes of each model that a scope was read with, so that it is known what a later model adds.
CREATE TABLE outlines (
    digest {{name}} PRIMARY KEY,
    nodes  {{bytes}} NOT NULL
);

-- What came into a target's scope after first contact: a rules.Baseline. "redone" is a JSON array of indexes.
CREATE TABLE baselines (
    target   {{name}} NOT NULL,
    revision BIGINT NOT NULL,
    idx      BIGINT NOT NULL,
    redone   TEXT NOT NULL,
    diff     {{bytes}} NOT NULL,
    kept     {{bytes}},
    orders   {{bytes}},
    PRIMARY KEY (target, revision)
);

-- Format 3 imported what a wider model found as a transaction. Each that is in force becomes baseline.
INSERT INTO baselines (target, revision, idx, redone, diff)
SELECT c.target, c.revision, c.idx, '[]', c.diff
FROM submissions s
JOIN transactions t ON t.id = s.id
JOIN proposals p ON p.idx = t.idx
JOIN commits c ON c.target = p.target AND c.idx = p.idx
WHERE s.caller = 'model-change' AND t.record LIKE '%"kind":"import"%' AND p.record LIKE '%"in_force":true%';

-- The ignored leaves that go or return with the entries which a proposal deletes or gives back.
ALTER TABLE diffs ADD COLUMN along {{bytes}};

-- The transactions that pruning has passed over, because they were unfinished or held a target.
CREATE TABLE unpruned (
    idx {{rowid}} PRIMARY KEY
);

-- How often an operator has asked all nodes to reload, and which PostgreSQL database the store was last opened in.
ALTER TABLE counters ADD COLUMN reloads BIGINT NOT NULL DEFAULT 0;
ALTER TABLE counters ADD COLUMN home TEXT NOT NULL DEFAULT '';

-- The latest of those reloads that a node has answered, and why it could not follow it.
ALTER TABLE nodes ADD COLUMN reloads BIGINT NOT NULL DEFAULT 0;
ALTER TABLE nodes ADD COLUMN trouble TEXT NOT NULL DEFAULT '';
