ALTER TABLE verifications
  ADD IF NOT EXISTS code_from uuid, -- the earlier attempt for the same details whose code it shares
  ADD IF NOT EXISTS mail_delayed boolean NOT NULL DEFAULT false, -- its mail has failed, and is being retried
  ADD IF NOT EXISTS refunded boolean NOT NULL DEFAULT false; -- it does not count against its mailbox's limit for now
CREATE INDEX CONCURRENTLY IF NOT EXISTS verifications_by_code ON verifications (code_from) WHERE code_from IS NOT NULL;
