import { checkProvisioner } from 'dibs/testing';
import { eq } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, text } from 'drizzle-orm/pg-core';
import pg from 'pg';
import { DataSource, EntitySchema } from 'typeorm';
import { postgresProvisioner } from '../../libs/client/index.ts';
import { accountOf, createCall, keysOf, undoCall } from '../support/calls.ts';
import { createDatabase } from '../support/dibs.ts';
import { times } from '../support/http.ts';

const Person = new EntitySchema({
  name: 'people',
  columns: { id: { type: 'text', primary: true }, username: { type: 'text', unique: true } },
});
const table = pgTable('people', { id: text().primaryKey(), username: text() });

let pool, typeorm;
beforeAll(async () => {
  const url = await createDatabase(process.env.TEST_DATABASE_URL);
  pool = new pg.Pool({ connectionString: url });
  const options = { type: 'postgres', driver: pg, url, entities: [Person], synchronize: true };
  typeorm = await new DataSource(options).initialize();
});
beforeEach(() => pool.query('TRUNCATE people'));
afterAll(() => Promise.all([pool.end(), typeorm.destroy()]));

const names = async () => (await pool.query('SELECT username FROM people')).rows.map((row) => row.username);
const rowOf = ({ account }) => ({ id: account.id, username: account.keys.username.value });
const create = (username) => createCall(accountOf(keysOf(username)));

const ORMS = {
  TypeORM: {
    transaction: (work) => typeorm.transaction(work),
    create: (manager, write) => manager.save(Person, rowOf(write)),
    update: (manager, write) => manager.save(Person, rowOf(write)),
    delete: (manager, { account }) => manager.delete(Person, account.id),
  },
  Drizzle: {
    transaction: (work) => drizzle(pool).transaction(work),
    create: (tx, write) => tx.insert(table).values(rowOf(write)),
    update: (tx, write) => tx.update(table).set(rowOf(write)).where(eq(table.id, write.account.id)),
    delete: (tx, { account }) => tx.delete(table).where(eq(table.id, account.id)),
  },
};

describe.each(Object.entries(ORMS))("postgresProvisioner in %s's transaction", (name, orm) => {
  const people = (more) => postgresProvisioner({ name, ...orm, ...more });
  const after = (end) => people({ create: (db, write) => orm.create(db, write).then(() => end(db)) });

  test('applies simultaneous repeats once, and gives each the ref, whatever its characters', async () => {
    const [call, ref] = [create('mira'), "o'\\$1 é😀"];
    expect(await times(6, () => after(() => ({ ref })).handle(call))).toEqual(Array(6).fill({ ref }));
    expect(await names()).toEqual(['mira']);
  });

  test('keeps the contract, and the check leaves no row', async () => {
    const exists = (account) => typeorm.manager.countBy(Person, rowOf({ account }));
    expect(await checkProvisioner(people(), { exists })).toEqual({ ok: true, problems: [] });
    expect(await names()).toEqual([]);
  });

  test('leaves nothing when calls race their undos', async () => {
    const { handle } = people();
    await times(20, (n) => {
      const call = create(`racer${n}`);
      return Promise.all((n % 2 ? [call, undoCall(call)] : [undoCall(call), call]).map((one) => handle(one)));
    });
    expect(await names()).toEqual([]);
  });

  test('rolls back what a function wrote before it refused, threw or ran out of time', async () => {
    const [call, patience] = [create('mira'), new AbortController()];
    expect(await after(() => ({ refusal: [] })).handle(call)).toEqual({ refusal: [] });
    await expect(after(() => Promise.reject(new Error('Not now'))).handle(call)).rejects.toThrow('Not now');
    await expect(after(() => patience.abort()).handle(call, patience)).rejects.toThrow('aborted');
    expect(await names()).toEqual([]);
  });

  test("refuses a duplicate as taken, or with the function's own refusal", async () => {
    await people().handle(create('mira'));
    expect((await people().handle(create('mira'))).refusal).toMatchObject([
      { field: 'keys.username', code: 'taken' },
    ]);
    const catching = people({ create: (db, write) => orm.create(db, write).catch(() => ({ refusal: [] })) });
    expect(await catching.handle(create('mira'))).toEqual({ refusal: [] });
  });

  test('lets a function open a transaction inside it', async () => {
    const nested = (db, write) => db.transaction((inner) => orm.create(inner, write));
    await people({ create: (db, write) => nested(db, write).then(() => ({ refusal: [] })) }).handle(
      create('mira'),
    );
    await people({ create: nested }).handle(create('noor'));
    expect(await names()).toEqual(['noor']);
  });

  test('does not report a create as done if `transaction` fails to return its promise', async () => {
    let running;
    const { handle } = people({ transaction: (work) => void (running = orm.transaction(work)) });
    await expect(handle(create('mira'))).rejects.toThrow('return the promise of the commit');
    await running;
  });
});

describe("an ORM on the pool's connection", () => {
  const onPool = (create) =>
    postgresProvisioner({ name: 'pool', pool, create, update: create, delete: create });

  test("finds the duplicate inside Drizzle's error", async () => {
    const { handle } = onPool((db, write) => drizzle(db).insert(table).values(rowOf(write)));
    await handle(create('mira'));
    expect((await handle(create('mira'))).refusal).toMatchObject([{ field: 'keys.username', code: 'taken' }]);
  });

  test("says that TypeORM's save() has tried to commit, and keeps nothing", async () => {
    const { handle } = onPool((db, write) => {
      const runner = Object.assign(typeorm.createQueryRunner(), { databaseConnection: db });
      return runner.manager.save(Person, rowOf(write));
    });
    await expect(handle(create('mira'))).rejects.toThrow('committed or rolled back by itself');
    expect(await names()).toEqual([]);
  });
});
