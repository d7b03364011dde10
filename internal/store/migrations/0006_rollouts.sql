-- How many rollouts keep other changes from overlapping them. While it is 0, no transaction looks at the tables below.
ALTER TABLE counters ADD COLUMN claiming BIGINT NOT NULL DEFAULT 0;

-- The column "record" holds the JSON of the type of the same name in package rollout. The request is in submissions, under the same name.
CREATE TABLE rollouts (
    name     {{name}} PRIMARY KEY,
    created  BIGINT NOT NULL,
    ended    BIGINT NOT NULL, -- 0 until then
    claiming BIGINT NOT NULL,
    record   TEXT NOT NULL
);
CREATE INDEX rollouts_by_end ON rollouts (ended);

-- What was fixed when a rollout was accepted.
CREATE TABLE rollout_layouts (
    name   {{name}} PRIMARY KEY,
    layout TEXT NOT NULL
);

CREATE TABLE rollout_batches (
    name   {{name}} NOT NULL,
    batch  BIGINT NOT NULL,
    record TEXT NOT NULL,
    PRIMARY KEY (name, batch)
) {{clustered}};

-- What the checks last saw of each batch, and as batch -1 before the first.
CREATE TABLE rollout_reports (
    name    {{name}} NOT NULL,
    batch   BIGINT NOT NULL,
    reports TEXT NOT NULL,
    PRIMARY KEY (name, batch)
);

-- The paths that a rollout writes on each target.
CREATE TABLE rollout_claims (
    target {{name}} NOT NULL,
    name   {{name}} NOT NULL,
    paths  TEXT NOT NULL,
    PRIMARY KEY (target, name)
);

-- What each check read on each target before the first batch.
CREATE TABLE rollout_readings (
    name     {{name}} NOT NULL,
    target   {{name}} NOT NULL,
    readings TEXT NOT NULL,
    PRIMARY KEY (name, target)
);

-- What webhooks have yet to be told.
CREATE TABLE notices (
    hook     {{name}} NOT NULL,
    id       {{name}} NOT NULL,
    created  BIGINT NOT NULL,
    due      BIGINT NOT NULL,
    attempts BIGINT NOT NULL,
    body     TEXT NOT NULL,
    PRIMARY KEY (hook, id)
);
CREATE INDEX notices_by_due ON notices (hook, due, id);
