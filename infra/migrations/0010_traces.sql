-- The W3C trace context of the request that began the operation, if traces were on. Its steps join that trace.
ALTER TABLE operations ADD COLUMN traceparent text;
