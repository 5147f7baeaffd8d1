CREATE INDEX CONCURRENTLY IF NOT EXISTS accounts_by_scope ON accounts (scope COLLATE "C", seq)
  WHERE state = 'open' AND scope IS NOT NULL;

CREATE INDEX CONCURRENTLY IF NOT EXISTS events_by_type ON events (type, position) WHERE position IS NOT NULL;
