// What `lintel users export` writes.
import { type ExportLine, exportLine, FORMAT, type UserLine, VERSION } from '../../user-export/format.ts';
import type { ImportRecord, UpstreamRecord, UserRecord } from '../records.ts';
import type { Format, Input } from './format.ts';
import { jsonLines, objectOf } from './json.ts';
import { MAX_GROUPS, MAX_ROLES, MAX_UPSTREAMS } from './limits.ts';
import { blankUser, finishUser, type Link, loseLink, quoted, remark, unreadableRow } from './rows.ts';
import { addTotp, fromBase32, loseFactor } from './secrets.ts';
import { CUT_SHORT, type Source } from './source.ts';

const MAX_DEFINITIONS = MAX_ROLES + MAX_GROUPS + MAX_UPSTREAMS;

/** What a file has above its first user. */
interface Preamble {
  records: ImportRecord[];
  lastRow: number;
  /** By the upstream's id. */
  types: Map<string, Link['type']>;
}

function definitionOf(source: Source, row: number, line: Exclude<ExportLine, { type: 'user' | 'end' }>): ImportRecord {
  const name = line.type === 'upstream' ? line.id : line.name;
  const rest = { place: source.place(row, `${line.type} ${name.slice(0, 255)}`), remarks: [] };
  if (line.type === 'group') return { kind: 'group', name, roles: line.roles, ...rest };
  if (line.type === 'upstream')
    return { kind: 'upstream', upstream: { ...line.settings, id: name } as UpstreamRecord['upstream'], ...rest };
  source.remark('note', 'permissions_left_out', 'Roles come without their permissions, which `lintel export` writes.');
  return { kind: 'role', name, description: line.description, ...rest };
}

async function preambleOf({ source, sample: { first } }: Input): Promise<Preamble> {
  if (first.version !== VERSION)
    throw source.refusal(`it is not of version ${VERSION} of the format, the only one that this Lintel reads`);
  const preamble: Preamble = { records: [], lastRow: 0, types: new Map() };
  for await (const rows of jsonLines(source))
    for (const { row, value } of rows) {
      if (preamble.lastRow > 0) {
        const line = exportLine.safeParse(value).data;
        if (!line || line.type === 'user' || line.type === 'end') return preamble;
        if (line.type === 'upstream') preamble.types.set(line.id, line.settings.type as Link['type']);
        if (preamble.records.push(definitionOf(source, row, line)) > MAX_DEFINITIONS)
          throw source.refusal(`it has over ${MAX_DEFINITIONS} roles, groups and upstreams`);
      }
      preamble.lastRow = row;
    }
  return preamble;
}

function reportOmitted(source: Source, user: UserRecord, what: string): void {
  if (what === 'passkeys') loseFactor(user, 'an export holds no passkeys');
  else if (what === 'recovery_codes')
    source.remark('note', 'recovery_codes_left_out', 'Recovery codes are not exported. People can make new ones.');
  else if (what === 'organizations')
    remark(
      user,
      'note',
      'organizations_left_out',
      'Its memberships of organizations, and its roles there, are not exported.',
    );
  else if (what === 'credentials')
    remark(
      user,
      'loss',
      'credentials_withheld',
      'Its password and TOTP keys were withheld, as it outranked whoever made the export.',
    );
  else remark(user, 'loss', 'not_exported', `The export lacks its ${quoted(what)}.`);
}

function userOf(source: Source, row: number, line: UserLine, { types }: Preamble): UserRecord {
  const { id, profile, password_hash: text, codes, roles, groups } = line;
  const user: UserRecord = { ...blankUser(source, row), id, profile, codes, roles, groups };
  user.created_at = new Date(line.created_at);
  if (text !== undefined) user.password = { scheme: 'text', text, isOwn: true };
  if (line.password_by_mail) user.isPasswordByMail = true;
  for (const { key, ...device } of line.totp) addTotp(user, fromBase32(key), device);
  user.links = line.links.flatMap((link) => {
    const type = types.get(link.upstream);
    if (!type) loseLink(user, link.upstream);
    return type ? { ...link, type } : [];
  });
  for (const what of line.omitted) reportOmitted(source, user, what);
  return finishUser(source, user);
}

async function* usersOf(source: Source, preamble: Preamble): AsyncGenerator<ImportRecord[]> {
  let count = 0;
  let hasEnded = false;
  function read(row: number, value: unknown): ImportRecord | [] {
    if (hasEnded) throw source.refusal(`line ${row} comes after its last line. Give each export as a file of its own`);
    const { data: line, error } = exportLine.safeParse(value);
    if (line?.type === 'end') {
      if (line.count !== count) throw source.refusal(`it has ${count} users, but its last line says ${line.count}`);
      hasEnded = true;
      return [];
    }
    if (value === undefined || objectOf(value).type === 'user') count++;
    if (line?.type === 'user') return userOf(source, row, line, preamble);
    if (line) throw source.refusal(`the ${line.type} on line ${row} comes after a user or a damaged line`);
    const field = error.issues[0]?.path[0];
    return unreadableRow(
      source,
      row,
      field ? `Its ${String(field)} is missing or not valid.` : 'It is not a valid JSON object.',
    );
  }
  for await (const rows of jsonLines(source))
    yield rows.flatMap(({ row, value }) => (row > preamble.lastRow ? read(row, value) : []));
  if (!hasEnded) throw source.refusal(`it lacks its last line, ${CUT_SHORT}`);
}

export const lintel: Format = {
  recognise: ({ layout, first }) => (layout === 'lines' && first.format === FORMAT ? FORMAT : undefined),
  async open(inputs) {
    const preambles = new Map<Input, Preamble>();
    const upstreams = new Map<string, string>();
    for (const input of inputs) {
      const preamble = await preambleOf(input);
      preambles.set(input, preamble);
      // A link names its upstream by id, which two tenants may have given to different providers.
      for (const { upstream } of preamble.records.filter((record) => record.kind === 'upstream')) {
        const settings = JSON.stringify(upstream);
        if ((upstreams.get(upstream.id) ?? settings) !== settings)
          throw input.source.refusal(
            `its upstream ${quoted(upstream.id)} differs from another file's. Import them one by one`,
          );
        upstreams.set(upstream.id, settings);
      }
    }
    return {
      definitions: [...preambles.values()].flatMap(({ records }) => records),
      users: (input) => usersOf(input.source, preambles.get(input) as Preamble),
    };
  },
};
