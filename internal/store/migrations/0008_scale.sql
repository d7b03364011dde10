-- The value of counters.writes that last changed a target's record, so that a node reads only what is new to it.
ALTER TABLE targets ADD COLUMN written BIGINT NOT NULL DEFAULT 0;

-- What the log is filtered by. A transaction is backdated if the clock had been set back, so that an earlier one has a later time.
-- Among the others, the order of times is the order of the log.
ALTER TABLE transactions ADD COLUMN caller TEXT NOT NULL DEFAULT '';
ALTER TABLE transactions ADD COLUMN backdated INTEGER NOT NULL DEFAULT 0;
UPDATE transactions SET caller = COALESCE((SELECT s.caller FROM submissions s WHERE s.id = transactions.id), '');
UPDATE transactions SET backdated = 1 WHERE idx IN (
    SELECT idx FROM (SELECT idx, created, max(created) OVER (ORDER BY idx) AS latest FROM transactions) t WHERE created < latest);
CREATE INDEX transactions_by_caller ON transactions (caller, idx);
CREATE INDEX transactions_by_time ON transactions (backdated, created, idx);

-- The commits that are too large to reach the tables leaves and versions in one step. "done" counts the edits that have,
-- and "restores" is that of the commit's rules.Author.
CREATE TABLE backlog (
    target   {{name}} NOT NULL,
    revision BIGINT NOT NULL,
    restores BIGINT NOT NULL,
    done     BIGINT NOT NULL,
    PRIMARY KEY (target, revision)
);
