-- Text that is compared uses COLLATE "C": bytes do not reorder when the system's locale data changes.
-- Callers' documents are json, not jsonb, which would reorder their fields.

-- Keys the digests that stand in for private values in workflow IDs and idempotency records.
CREATE TABLE secret (
  singleton boolean PRIMARY KEY DEFAULT true CHECK (singleton),
  value text NOT NULL
);
INSERT INTO secret (value) VALUES (gen_random_uuid()::text || gen_random_uuid()::text);

-- The rules that made each type's stored keys.
CREATE TABLE key_types (
  type text COLLATE "C" PRIMARY KEY,
  fingerprint text NOT NULL
);

-- A closed or erased account keeps its row, so that its id is never used again.
CREATE TABLE accounts (
  id text COLLATE "C" PRIMARY KEY,
  seq bigint GENERATED ALWAYS AS IDENTITY UNIQUE,
  state text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'closed', 'erased')),
  scope text,
  data json NOT NULL,
  version integer NOT NULL DEFAULT 1,
  created_at timestamptz NOT NULL DEFAULT now(),
  updated_at timestamptz NOT NULL DEFAULT now()
);

-- A write request's payload, its idempotency record, and the fence that stops its late steps.
CREATE TABLE operations (
  id uuid PRIMARY KEY,
  kind text NOT NULL CHECK (kind IN ('create', 'change', 'close', 'reserve', 'verify', 'direct')),
  state text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'undoing', 'succeeded', 'failed')),
  account_id text COLLATE "C",
  plan json,
  outcome json,
  idempotency_key text COLLATE "C" UNIQUE,
  request_digest text,
  verification_id uuid, -- the attempt that it confirms
  begun boolean NOT NULL DEFAULT false,
  provisioner_called boolean NOT NULL DEFAULT false,
  step text NOT NULL DEFAULT 'queued',
  last_error text,
  workflow_id text COLLATE "C",
  run_id text,
  created_at timestamptz NOT NULL DEFAULT now(),
  checked_at timestamptz NOT NULL DEFAULT now(),
  finished_at timestamptz,
  CHECK ((finished_at IS NULL) = (state IN ('open', 'undoing'))),
  CHECK ((finished_at IS NULL) = (plan IS NOT NULL))
);
CREATE UNIQUE INDEX operations_one_unfinished ON operations (account_id) WHERE finished_at IS NULL;
CREATE UNIQUE INDEX operations_one_confirmation ON operations (verification_id) WHERE verification_id IS NOT NULL;
CREATE INDEX operations_by_account ON operations (account_id);
CREATE INDEX operations_by_workflow ON operations (workflow_id);
CREATE INDEX operations_by_age ON operations (created_at, id);

CREATE TABLE reservations (
  id uuid PRIMARY KEY,
  scope text,
  expires_at timestamptz NOT NULL
);
CREATE INDEX reservations_by_expiry ON reservations (expires_at);

-- A claim has two independent halves: its holder (state to expires_at), and the unfinished operation that is taking
-- it (operation_id, wanted_likeness). An operation leaves the holder alone until it commits, so undoing it is only a
-- matter of clearing its own half.
CREATE TABLE claims (
  type text COLLATE "C",
  scope text COLLATE "C", -- '' for a type that is not scoped
  key text COLLATE "C",

  state text CHECK (state IN ('reserved', 'owned', 'retained')),
  account_id text COLLATE "C" REFERENCES accounts,
  reservation_id uuid REFERENCES reservations,
  value jsonb,
  verified boolean NOT NULL DEFAULT false,
  likeness bigint[] NOT NULL DEFAULT '{}', -- two keys are similar when these overlap
  scanned boolean NOT NULL DEFAULT false,
  since timestamptz NOT NULL DEFAULT now(),
  expires_at timestamptz,

  operation_id uuid,
  wanted_likeness bigint[] NOT NULL DEFAULT '{}',

  PRIMARY KEY (type, scope, key),
  CHECK (CASE state
    WHEN 'owned' THEN account_id IS NOT NULL AND reservation_id IS NULL AND expires_at IS NULL
    WHEN 'retained' THEN account_id IS NOT NULL AND reservation_id IS NULL AND expires_at IS NOT NULL
    WHEN 'reserved' THEN account_id IS NULL AND reservation_id IS NOT NULL AND expires_at IS NOT NULL
    ELSE operation_id IS NOT NULL AND num_nonnulls(account_id, reservation_id, expires_at, value) = 0
  END)
);
-- Finds an account's claims, and allows it one owned key of each type: the third column is NULL for the others.
CREATE UNIQUE INDEX claims_by_account ON claims (account_id, type, (NULLIF(state = 'owned', false)));
CREATE INDEX claims_by_reservation ON claims (reservation_id) WHERE reservation_id IS NOT NULL;
CREATE INDEX claims_by_operation ON claims (operation_id) WHERE operation_id IS NOT NULL;
CREATE INDEX claims_retained ON claims (expires_at) WHERE state = 'retained';
CREATE INDEX claims_unscanned ON claims (type) WHERE state = 'owned' AND NOT scanned;
-- Without fastupdate, a look-up never has to read through a list of pending entries.
CREATE INDEX claims_by_likeness ON claims USING gin ((likeness || wanted_likeness)) WITH (fastupdate = off);

-- An attempt to prove an address. Its code is derived from its id, and is not stored. Once it has ended it has no values.
CREATE TABLE verifications (
  id uuid PRIMARY KEY,
  started_by uuid NOT NULL UNIQUE, -- the operation, by which Temporal knows it
  channel text NOT NULL CHECK (channel IN ('api', 'public')),
  draft json, -- as typed
  email text COLLATE "C", -- the key that it proves, to find it by when an account gives that key up
  email_scope text COLLATE "C",
  account_id text COLLATE "C",
  reservation_id uuid,
  wrong_tries integer NOT NULL DEFAULT 0,
  expires_at timestamptz NOT NULL,
  CHECK (draft IS NOT NULL OR num_nonnulls(email, email_scope, account_id) = 0)
);
CREATE INDEX verifications_by_email ON verifications (email) WHERE email IS NOT NULL;
CREATE INDEX verifications_by_account ON verifications (account_id) WHERE account_id IS NOT NULL;
CREATE INDEX verifications_by_expiry ON verifications (expires_at);

-- In the shape that rate-limiter-flexible expects. Keys are digests, and expire is in milliseconds since 1970.
CREATE TABLE rate_limits (
  key text COLLATE "C" PRIMARY KEY,
  points integer NOT NULL,
  expire bigint NOT NULL
);

-- An event gets its position in the feed only after it has committed, so positions appear in order.
CREATE SEQUENCE event_positions;
CREATE TABLE events (
  seq bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  position bigint,
  type text NOT NULL,
  data json NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now()
);
CREATE UNIQUE INDEX events_by_position ON events (position) WHERE position IS NOT NULL;
CREATE INDEX events_unplaced ON events (seq) WHERE position IS NULL;

CREATE TABLE webhook_cursors (
  endpoint text COLLATE "C" PRIMARY KEY,
  position bigint NOT NULL
);

-- The revision changes with every entry, which tells each process when to read the list again.
CREATE TABLE lists (
  name text COLLATE "C" PRIMARY KEY,
  revision uuid NOT NULL DEFAULT gen_random_uuid()
);
CREATE TABLE list_entries (
  list text COLLATE "C" REFERENCES lists,
  value text COLLATE "C",
  PRIMARY KEY (list, value)
);

-- account_id is the later account of the pair.
CREATE TABLE duplicates (
  id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
  seq bigint GENERATED ALWAYS AS IDENTITY,
  type text COLLATE "C" NOT NULL,
  account_id text COLLATE "C" NOT NULL REFERENCES accounts,
  similar_to text COLLATE "C" NOT NULL REFERENCES accounts,
  state text NOT NULL DEFAULT 'open' CHECK (state IN ('open', 'kept')),
  UNIQUE (account_id, similar_to, type)
);
CREATE INDEX duplicates_by_earlier ON duplicates (similar_to);
CREATE INDEX duplicates_open ON duplicates (seq) WHERE state = 'open';
