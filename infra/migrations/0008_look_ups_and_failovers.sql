CREATE INDEX CONCURRENTLY IF NOT EXISTS accounts_by_scope ON accounts (scope COLLATE "C", seq)
  WHERE state = 'open' AND scope IS NOT NULL;

CREATE INDEX CONCURRENTLY IF NOT EXISTS events_by_type ON events (type, position) WHERE position IS NOT NULL;

-- A standby that is promoted, or a recovery to an earlier time, begins a new timeline. NULL if the server will not say.
CREATE OR REPLACE FUNCTION dibs_timeline() RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  RETURN ('x' || left(pg_walfile_name(pg_current_wal_insert_lsn()), 8))::bit(32)::bigint;
EXCEPTION WHEN OTHERS THEN
  RETURN NULL;
END $$;

CREATE TABLE IF NOT EXISTS failovers (
  singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
  timeline bigint, -- the last that Dibs has seen
  count integer NOT NULL DEFAULT 0
);
INSERT INTO failovers (timeline) VALUES (dibs_timeline()) ON CONFLICT DO NOTHING;
