-- The definitions of intents: the JSON of a Definition, under its digest as a JSON string. Which of them is in force
-- on a target is among that target's leaves, at /@intents/NAME, and so changes with its configuration.
CREATE TABLE intents (
    digest    {{name}} PRIMARY KEY,
    submitted BIGINT NOT NULL,
    body      {{bytes}} NOT NULL
);

CREATE INDEX leaves_by_intent ON leaves (path, value, revision, idx) WHERE path > '/@intents/' AND path < '/@intents0';
CREATE INDEX versions_by_intent ON versions (value) WHERE path > '/@intents/' AND path < '/@intents0';
