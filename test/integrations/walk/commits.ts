// Sees and fails Dibs's commits from outside, however they are worded or sent. A deferred trigger, which PostgreSQL runs
// as a transaction commits, names the commit in a notice. A proxy reads those notices, and breaks the connection.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** Every id and key of a trial contains its tag, so a row shows whose it is. */
export const TAG = /walk\d{4}/;

export const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/g;

const TRIGGERS = `
  CREATE SCHEMA walk;
  CREATE FUNCTION walk.name_commit() RETURNS trigger LANGUAGE plpgsql AS $$
  DECLARE
    written jsonb := to_jsonb(coalesce(NEW, OLD));
    tag text := substring(concat(OLD, NEW) FROM '${TAG.source}');
    name text := concat_ws(' ', lower(TG_OP), TG_TABLE_NAME, written->>'step', written->>'provisioner');
  BEGIN
    -- Background work marks the rows that it has seen: cleanup, the scan for duplicates, and readers of the feed.
    IF (written->'checked_at', written->'position') <> (to_jsonb(OLD)->'checked_at', to_jsonb(OLD)->'position')
      OR written->'scanned' > to_jsonb(OLD)->'scanned' THEN RETURN NULL; END IF;
    -- A request that stops waiting notes its run if no step has done so yet. Whether that happens depends on timing.
    IF written->'run_id' <> to_jsonb(OLD)->'run_id' AND written - 'run_id' = to_jsonb(OLD) - 'run_id' THEN RETURN NULL; END IF;
    -- A commit is named for the first of its rows that has a tag.
    IF current_setting('walk.tag', true) <> '' THEN RETURN NULL; END IF;
    PERFORM set_config('walk.tag', coalesce(tag, ''), true);
    RAISE NOTICE '%', json_build_object('tag', tag, 'name', name, 'row', written::text);
    -- A sequence counts through a rollback, so this happens once.
    IF nextval(to_regclass(format('walk.%I', concat(tag, ' ', name)))) = 0 THEN RAISE 'Refused by the walk'; END IF;
    RETURN NULL;
  END $$;
  DO $$ DECLARE watched text; BEGIN
    FOR watched IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' AND tablename NOT IN ('jobs', 'rate_limits') LOOP
      EXECUTE format('CREATE CONSTRAINT TRIGGER walk AFTER INSERT OR UPDATE OR DELETE ON %I
        INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION walk.name_commit()', watched);
    END LOOP;
  END $$`;

/** Puts the trigger on Dibs's tables, which must exist. */
export const nameCommits = (home) => home.sql(TRIGGERS);

/** Makes PostgreSQL roll back the nth commit of this name from now on. */
export const refuseCommit = (home, tag, { name, nth }) =>
  home.sql(`CREATE SEQUENCE walk."${tag} ${name}" MINVALUE ${1 - nth}`);

/**
 * Stands between Dibs and PostgreSQL. Once a commit has been made or refused, and before Dibs hears which, it calls
 * `onCommit` with `{tag, name, row, isMade}`. If that returns true, Dibs loses the connection in place of the answer.
 */
export async function startProxy(databaseUrl, onCommit) {
  const url = new URL(databaseUrl);
  const target = { host: url.hostname, port: Number(url.port), noDelay: true };

  /** By connection, the commit that has begun and has not been reported yet. */
  const underWay = new Map();

  const server = createServer({ noDelay: true }, (dibs) => {
    const postgres = connect(target);
    dibs.on('error', () => undefined).on('close', () => postgres.destroy());
    postgres.on('error', () => undefined).on('close', () => dibs.destroy());
    dibs.pipe(postgres);

    let unread = Buffer.alloc(0);
    let unsent = [];
    postgres.on('data', (bytes) => {
      unread = Buffer.concat([unread, bytes]);
      // A message is a letter for its type, its length, and its body.
      while (unread.length >= 5 && unread.length > unread.readInt32BE(1) && !dibs.destroyed) {
        const message = unread.subarray(0, 1 + unread.readInt32BE(1));
        unread = unread.subarray(message.length);
        const type = String.fromCharCode(message[0]);
        const notice = type === 'N' && /\0M(\{[^\0]*)/.exec(message)?.[1];
        if (notice) underWay.set(dibs, { ...JSON.parse(notice), isMade: true });
        else unsent.push(message);
        const commit = underWay.get(dibs);
        if (type === 'E' && commit) commit.isMade = false;
        // ReadyForQuery: the commit is over, whether a COMMIT asked for it or a statement on its own.
        if (type !== 'Z' || !commit) continue;
        if (onCommit(commit)) dibs.destroy();
        underWay.delete(dibs);
      }
      if (underWay.has(dibs) || dibs.destroyed) return;
      dibs.write(Buffer.concat(unsent));
      unsent = [];
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  url.port = String(server.address().port);
  return { url: url.href, underWay, close: () => server.close() };
}
