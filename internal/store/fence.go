package store

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

// The fence stops a node that is still running when a newer release migrates their PostgreSQL store. It is in the
// database, so it holds for releases that know nothing of it. Every step and every Ping begins by reading "counters",
// and on PostgreSQL that is a view, which fails unless the connection has declared the store's format.
//
// A SQLite store needs none: the lock on its data folder keeps the newer release out.
const (
	// fencedCounters is the table behind the view.
	fencedCounters = "fenced_counters"
	// formatSetting is where a connection declares the format that its node writes.
	formatSetting = "lockstep.format"
	// outdatedCode is the SQLSTATE of the refusal.
	outdatedCode = "LS001"
)

// Outdated reports whether err says that a newer release has migrated the store, which this node can therefore never use again.
func Outdated(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && refusal.Code == outdatedCode
}

// lowerFence waits for the step in progress, keeps out all others until the transaction ends, and makes "counters" a table.
const lowerFence = `DO $$ BEGIN
	IF to_regclass('counters') IS NOT NULL THEN
		LOCK TABLE counters;
	END IF;
	IF to_regclass('` + fencedCounters + `') IS NOT NULL THEN
		DROP VIEW counters;
		ALTER TABLE ` + fencedCounters + ` RENAME TO counters;
	END IF;
END $$`

// raiseFence shuts out every node that writes a format before this one.
func raiseFence(format int64) string {
	return fmt.Sprintf(`CREATE OR REPLACE FUNCTION require_format(needed BIGINT) RETURNS BOOLEAN STABLE LANGUAGE plpgsql AS $$ BEGIN
		IF COALESCE(NULLIF(current_setting('%[1]s', true), '')::BIGINT, 0) < needed THEN
			RAISE EXCEPTION 'a newer release has migrated the store to format %%, so this node can no longer use it; stop the node and upgrade it', needed
				USING ERRCODE = '%[2]s';
		END IF;
		RETURN true;
	END $$;
	ALTER TABLE counters RENAME TO %[3]s;
	CREATE VIEW counters AS SELECT * FROM %[3]s WHERE require_format(%[4]d)`, formatSetting, outdatedCode, fencedCounters, format)
}

// postgresTable returns the table that holds in PostgreSQL what the one of this name holds in SQLite.
func postgresTable(name string) string {
	if name == "counters" {
		return fencedCounters
	}
	return name
}
