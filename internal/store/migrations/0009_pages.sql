-- Where a page of a large diff can start to read: see packMarked. A diff without them is read from its start.
ALTER TABLE diffs ADD COLUMN marks {{bytes}};

-- The files that people have pasted into the console, so that any node can show and apply them.
CREATE TABLE drafts (
    id      {{name}} PRIMARY KEY,
    caller  TEXT NOT NULL,
    created BIGINT NOT NULL,
    body    {{bytes}} NOT NULL
);
