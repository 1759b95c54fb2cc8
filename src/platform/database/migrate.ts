import { readdir, readFile } from 'node:fs/promises';
import { sql } from 'kysely';
import { type Migration, Migrator } from 'kysely/migration';
import { errorCode, StartError } from '../errors.ts';
import type { Database } from './index.ts';

const FOLDER = new URL('../../../migrations/', import.meta.url);
const UNDEFINED_TABLE = '42P01';
const TOO_NEW = 'This database was written by a newer Lintel. Upgrade Lintel. Nothing was changed.';

async function getMigrations(): Promise<Record<string, Migration>> {
  const files = (await readdir(FOLDER)).filter((file) => /^\d+_\w+\.sql$/.test(file));
  const migrationIn = (file: string): Migration => ({
    async up(db) {
      await sql.raw(await readFile(new URL(file, FOLDER), 'utf8')).execute(db);
    },
  });
  return Object.fromEntries(files.map((file) => [file.replace(/\.sql$/, ''), migrationIn(file)]));
}

/** This Lintel's migrations, oldest first. */
export async function knownMigrations(): Promise<string[]> {
  return Object.keys(await getMigrations()).sort();
}

/** Where Lintel's tables are, or will be. Unless it is told, the migrator takes a table in any schema for its own. */
async function ownSchemaOf(db: Database): Promise<string | undefined> {
  const { rows } = await sql<{ name: string | null }>`
    select coalesce((
      select nspname from pg_namespace join pg_class on relnamespace = pg_namespace.oid
      where pg_class.oid = to_regclass('installation')), current_schema()) as name`.execute(db);
  return rows[0]?.name ?? undefined;
}

/** Brings the schema up to date, or up to `last`, inside the caller's transaction. Names the migrations it applied. */
export async function migrate(transaction: Database, last?: string): Promise<string[]> {
  const migrator = new Migrator({
    db: transaction,
    provider: { getMigrations },
    migrationTableSchema: await ownSchemaOf(transaction),
    migrationTableName: 'migrations',
    migrationLockTableName: 'migrations_lock',
  });
  const { error, results = [] } = await (last ? migrator.migrateTo(last) : migrator.migrateToLatest());
  if (error instanceof Error && /previously executed migration .* is missing/.test(error.message)) {
    throw new StartError(TOO_NEW);
  }
  if (error) throw error;
  return results.map(({ migrationName }) => migrationName);
}

/** How the database's schema compares with this Lintel's. */
export async function schemaStateOf(db: Database): Promise<'absent' | 'older' | 'current' | 'newer'> {
  const applied = await sql<{ name: string }>`select name from migrations`.execute(db).catch((error: unknown) => {
    if (errorCode(error) !== UNDEFINED_TABLE) throw error;
  });
  if (!applied) return 'absent';
  const known = await knownMigrations();
  if (applied.rows.some(({ name }) => !known.includes(name))) return 'newer';
  return applied.rows.length < known.length ? 'older' : 'current';
}

const SCHEMA_FAULTS = {
  absent: 'Lintel has never run on this database. Check DATABASE_URL.',
  older: "This database has an older Lintel's schema. `lintel serve` upgrades it. Nothing was changed.",
  newer: TOO_NEW,
};

/** Refuses a database whose schema is not this Lintel's, and changes nothing. */
export async function requireCurrentSchema(db: Database): Promise<void> {
  const state = await schemaStateOf(db);
  if (state !== 'current') throw new StartError(SCHEMA_FAULTS[state]);
}

/** The same, but an older Lintel's will do. */
export async function requireKnownSchema(db: Database): Promise<void> {
  const state = await schemaStateOf(db);
  if (state === 'absent' || state === 'newer') throw new StartError(SCHEMA_FAULTS[state]);
}
