-- One row. On PostgreSQL every writer locks it first, which orders all writes.
CREATE TABLE counters (
    writes     BIGINT NOT NULL, -- moves whenever a record changes, so that a node knows when its cache is stale
    last_index BIGINT NOT NULL,
    revision   BIGINT NOT NULL,
    horizon    BIGINT NOT NULL
);
INSERT INTO counters VALUES (0, 0, 0, 0);

-- Requests as they arrived. Workflows refer to them by ID, which keeps their values out of Temporal.
CREATE TABLE submissions (
    id      {{name}} PRIMARY KEY,
    digest  TEXT NOT NULL,
    caller  TEXT NOT NULL,
    message TEXT NOT NULL,
    created BIGINT NOT NULL,
    body    {{bytes}} NOT NULL
);

-- The column "record" holds the JSON of the type of the same name in package rules.
CREATE TABLE transactions (
    idx     {{rowid}} PRIMARY KEY,
    id      {{name}} NOT NULL UNIQUE,
    status  TEXT NOT NULL,
    created BIGINT NOT NULL,
    record  TEXT NOT NULL
);
CREATE INDEX transactions_by_status ON transactions (status, idx);

CREATE TABLE proposals (
    idx    BIGINT NOT NULL,
    target {{name}} NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (idx, target)
) {{clustered}};
CREATE INDEX proposals_by_target ON proposals (target, idx);

CREATE TABLE targets (
    name   {{name}} PRIMARY KEY,
    record TEXT NOT NULL
) {{clustered}};

-- What each proposal changes, with the old values that undo it, and the subtrees that it claims beside.
CREATE TABLE diffs (
    idx    BIGINT NOT NULL,
    target {{name}} NOT NULL,
    scopes {{bytes}} NOT NULL,
    diff   {{bytes}} NOT NULL,
    PRIMARY KEY (idx, target)
);

-- The latest version of every leaf. An empty value is a leaf that was deleted.
CREATE TABLE leaves (
    target   {{name}} NOT NULL,
    path     {{name}} NOT NULL,
    revision BIGINT NOT NULL,
    idx      BIGINT NOT NULL,
    value    TEXT NOT NULL,
    PRIMARY KEY (target, path)
) {{clustered}};

-- Every version of every leaf. A read looks here only for the leaves that changed after its revision.
CREATE TABLE versions (
    target   {{name}} NOT NULL,
    path     {{name}} NOT NULL,
    revision BIGINT NOT NULL,
    idx      BIGINT NOT NULL,
    value    TEXT NOT NULL,
    PRIMARY KEY (target, path, revision)
) {{clustered}};

-- What each revision did to each target.
CREATE TABLE commits (
    target    {{name}} NOT NULL,
    revision  BIGINT NOT NULL,
    idx       BIGINT NOT NULL,
    committed BIGINT NOT NULL,
    diff      {{bytes}} NOT NULL,
    PRIMARY KEY (target, revision)
);
CREATE INDEX commits_by_time ON commits (committed, revision);

-- The trace. One row holds the events of one write, as a JSON array, under the value of counters.writes.
CREATE TABLE events (
    seq      {{rowid}} PRIMARY KEY,
    recorded BIGINT NOT NULL,
    events   TEXT NOT NULL
);

-- One lease a running server.
CREATE TABLE nodes (
    node        {{name}} PRIMARY KEY,
    name        TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    expires     BIGINT NOT NULL
);
