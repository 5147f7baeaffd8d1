ALTER TABLE accounts
  ADD COLUMN IF NOT EXISTS suspended boolean NOT NULL DEFAULT false,
  ADD COLUMN IF NOT EXISTS closes_at timestamptz, -- the end of its grace period
  ADD COLUMN IF NOT EXISTS closure jsonb; -- how it is to be closed then, and who asked

CREATE INDEX CONCURRENTLY IF NOT EXISTS accounts_closing ON accounts (closes_at) WHERE closes_at IS NOT NULL;
CREATE INDEX CONCURRENTLY IF NOT EXISTS accounts_by_ref
  ON accounts USING gin (refs jsonb_path_ops) WITH (fastupdate = off) WHERE refs IS NOT NULL;

-- What one provisioner has of one account, and what it is still owed. libs/model/link.ts explains the columns.
-- There is no foreign key: the undo of an abandoned sign-up is owed for an account that never existed.
CREATE TABLE IF NOT EXISTS provisioner_links (
  account_id text COLLATE "C",
  provisioner text COLLATE "C",
  wanted boolean NOT NULL,
  holds text NOT NULL CHECK (holds IN ('nothing', 'user', 'remains', 'gone', 'unknown', 'unlinked')),
  ref text COLLATE "C",
  state text NOT NULL DEFAULT 'in_step' CHECK (state IN ('in_step', 'behind', 'refused', 'missing')),
  since timestamptz NOT NULL DEFAULT now(),
  revision integer NOT NULL DEFAULT 0,
  had json,
  erase boolean NOT NULL DEFAULT false,
  repair text CHECK (repair IN ('overwrite', 'recreate')),
  bulk boolean NOT NULL DEFAULT false,
  unsettled json,
  failures integer NOT NULL DEFAULT 0,
  last_error text,
  due_at timestamptz NOT NULL DEFAULT now(),
  doubt_until timestamptz,
  turn uuid, -- whoever is calling the provisioner about this account
  turn_ends_at timestamptz,
  PRIMARY KEY (account_id, provisioner)
);
CREATE INDEX IF NOT EXISTS links_due ON provisioner_links (provisioner, bulk, due_at) WHERE state = 'behind';
CREATE INDEX IF NOT EXISTS links_on_show ON provisioner_links (state, provisioner, account_id)
  WHERE state <> 'in_step' OR (wanted AND holds = 'user');
-- The refs that links keep for later deletes. A ref may be too long for a B-tree.
CREATE INDEX IF NOT EXISTS links_by_former_ref ON provisioner_links USING hash (ref) WHERE NOT (wanted AND holds = 'user');

-- The database does this part of an erasure, so that it happens under a process of an earlier version too.
CREATE OR REPLACE FUNCTION dibs_forget_account() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM former_owners WHERE account_id = NEW.id;
  DELETE FROM provisioner_links WHERE account_id = NEW.id AND state IN ('in_step', 'missing');
  NEW.refs := NULL;
  RETURN NEW;
END $$;
