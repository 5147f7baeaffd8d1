-- One run of `dibs sync`: a comparison of a provisioner's users with the accounts, and perhaps its repairs.
CREATE TABLE IF NOT EXISTS comparisons (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  provisioner text COLLATE "C" NOT NULL,
  options json NOT NULL,
  status text NOT NULL DEFAULT 'running' CHECK (status IN ('running', 'finished', 'braked', 'failed', 'cancelled')),
  step text NOT NULL DEFAULT 'users' CHECK (step IN ('users', 'accounts', 'repairs', 'done')),
  cursor text, -- how far the step has come
  listed integer NOT NULL DEFAULT 0,
  passed_over integer NOT NULL DEFAULT 0,
  found json NOT NULL DEFAULT '{}',
  repaired json NOT NULL DEFAULT '{}',
  last_error text,
  actor text,
  run_id text,
  created_at timestamptz NOT NULL DEFAULT now(),
  finished_at timestamptz
);
CREATE UNIQUE INDEX IF NOT EXISTS comparisons_one_running ON comparisons (provisioner) WHERE status = 'running';

-- While a comparison runs: each listed user, beside each account that it is or may be linked to, or beside ''.
CREATE TABLE IF NOT EXISTS compared_users (
  comparison_id uuid,
  account_id text COLLATE "C",
  ref text COLLATE "C",
  PRIMARY KEY (comparison_id, account_id, ref)
);

CREATE TABLE IF NOT EXISTS findings (
  seq bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  comparison_id uuid NOT NULL REFERENCES comparisons ON DELETE CASCADE,
  situation text NOT NULL,
  rank smallint NOT NULL, -- the order of repairs
  account_id text COLLATE "C",
  version integer, -- the account's, when it was compared
  ref text COLLATE "C",
  differences json,
  key_digests text[], -- of the user's keys, by which an erasure finds a user that was not linked
  listed_user json, -- all of a stranger, until it is adopted
  outcome text CHECK (outcome IN ('sent', 'repaired', 'left', 'passed_over')),
  note text,
  UNIQUE (comparison_id, ref)
);
CREATE INDEX IF NOT EXISTS findings_in_order ON findings (comparison_id, seq);
CREATE INDEX IF NOT EXISTS findings_to_repair ON findings (comparison_id, rank, seq) WHERE outcome IS NULL;
CREATE INDEX IF NOT EXISTS findings_sent ON findings (comparison_id) WHERE outcome = 'sent';
CREATE INDEX IF NOT EXISTS findings_by_account ON findings (account_id) WHERE account_id IS NOT NULL;
CREATE INDEX IF NOT EXISTS findings_by_key ON findings USING gin (key_digests) WHERE key_digests IS NOT NULL;

-- An operation's row is deleted after a week. Its failure stays on record here.
CREATE INDEX CONCURRENTLY IF NOT EXISTS events_of_failures ON events ((data->>'operationId')) WHERE type = 'operation.failed';

-- The database does this part of an erasure, so that it happens under a process of an earlier version too.
CREATE OR REPLACE FUNCTION dibs_forget_account() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM findings
  WHERE account_id = NEW.id OR key_digests && ARRAY(SELECT key_digest::text COLLATE "default" FROM former_owners WHERE account_id = NEW.id);
  DELETE FROM former_owners WHERE account_id = NEW.id;
  DELETE FROM provisioner_links WHERE account_id = NEW.id AND state IN ('in_step', 'missing');
  NEW.refs := NULL;
  RETURN NEW;
END $$;
