// What every reader makes of its files, and all that the loader knows of them.
import type { Readable } from 'node:stream';
import type { NewClient } from '../clients/index.ts';
import type { ForeignHash, TotpDevice } from '../credentials/index.ts';
import type { NewUpstream } from '../upstreams/index.ts';
import type { Profile } from '../users/index.ts';

/** An uploaded file. It can be read more than once. */
export interface ImportFile {
  name: string;
  size: number;
  open(): Readable;
}

/** What a file cannot say about itself. */
export interface ReadOptions {
  /** A label of the Encoding standard, for a file that is neither UTF-8 nor UTF-16. */
  encoding?: string;
  /** A CSV's header, to the field that it holds or to `ignore`. */
  columns?: Record<string, string>;
  /** Firebase's password hash parameters, as its console shows them or as JSON. */
  firebase_hash_config?: string;
}

export interface Place {
  file: string;
  /** The line of a CSV or NDJSON file, or the position in a JSON list, from 1. Null for the file as a whole. */
  row: number | null;
  /** What the row is, such as `user ada@example.com` or `client shop`. It never holds a secret. */
  subject: string | null;
}

/**
 * - `error`: the row cannot be imported.
 * - `loss`: it can, but without a way to sign in or a safeguard that it had, such as its password or second factor.
 * - `note`: something else is not carried over, or is stricter here.
 */
export type Severity = 'error' | 'loss' | 'note';

export interface Remark {
  severity: Severity;
  /** Stable, in snake_case. */
  reason: string;
  message: string;
}

interface Row {
  place: Place;
  /** A row with an `error` still comes as a record, if enough of it could be read to name it. */
  remarks: Remark[];
}

export interface UserRecord extends Row {
  kind: 'user';
  /** The `sub`. Without one, the user is known by email or username, and gets a UUID. */
  id?: string;
  /** As the file has them, trimmed. The loader checks them against the user's schema. */
  profile: Partial<Profile>;
  password?: ForeignHash | { scheme: 'plain'; text: string };
  /** It was reset by mail and has not been used since, so a mailed code is no second factor to it. */
  isPasswordByMail?: boolean;
  totp?: TotpDevice[];
  /** Second factors by a code to the user's own email or phone number. */
  codes?: ('email' | 'sms')[];
  /** `upstream` is the id of an upstream record; without one, the tenant's upstream of that type is meant. */
  links?: { type: NewUpstream['type']; upstream?: string; subject: string; email?: string }[];
  /** With composite roles expanded. */
  roles?: string[];
  /** With the groups above each. */
  groups?: string[];
  created_at?: Date;
  /** It only adds to the record of the same id, if there is one, as a row of Auth0's file of hashes does. */
  isSupplement?: boolean;
}

export interface RoleRecord extends Row {
  kind: 'role';
  name: string;
  description?: string;
}

export interface GroupRecord extends Row {
  kind: 'group';
  name: string;
  roles: string[];
}

export interface ClientRecord extends Row {
  kind: 'client';
  client: NewClient & { client_id: string };
  /** Those of its service account. */
  roles: string[];
}

export interface UpstreamRecord extends Row {
  kind: 'upstream';
  /** Its credentials are missing where the file masks them. */
  upstream: Partial<NewUpstream> & Pick<NewUpstream, 'type'> & { id: string };
}

/** Remarks about a file, a column, or a row that gives no record. */
export interface RemarkRecord extends Row {
  kind: 'remark';
}

export type ImportRecord = UserRecord | RoleRecord | GroupRecord | ClientRecord | UpstreamRecord | RemarkRecord;

/** Roles, groups, upstreams and clients come before any user, in that order, whatever the order of the files. */
export interface Batch {
  records: ImportRecord[];
  /** How much of all the reading is done, from 0 to 1. */
  progress: number;
}

export interface Reading {
  /** What each file was recognised as, such as `keycloak-realm` or `csv`. */
  files: { name: string; format: string; encoding: string }[];
  batches: AsyncIterable<Batch>;
}
