// The lines of an export of users, as docs/imported-credentials.md describes them. Files outlive releases: a field may
// be added, and any other change needs a new version.
import { z } from 'zod';

export const FORMAT = 'lintel-users';
export const VERSION = 1;

const names = z.array(z.string());

const userLine = z.object({
  type: z.literal('user'),
  id: z.string(),
  profile: z.record(z.string(), z.unknown()),
  created_at: z.iso.datetime(),
  password_hash: z.string().optional(),
  password_by_mail: z.boolean().optional(),
  totp: z.array(
    z.object({
      key: z.string().regex(/^[A-Z2-7]+$/, 'must be base32'),
      algorithm: z.enum(['sha1', 'sha256', 'sha512']),
      digits: z.int(),
      period: z.int(),
      name: z.string().optional(),
    }),
  ),
  codes: z.array(z.enum(['email', 'sms'])),
  links: z.array(z.object({ upstream: z.string(), subject: z.string(), email: z.string().optional() })),
  roles: names,
  groups: names,
  /** What the user has and the file lacks. */
  omitted: names,
});

/** Any line but the first. */
export const exportLine = z.discriminatedUnion('type', [
  z.object({ type: z.literal('role'), name: z.string(), description: z.string().optional() }),
  z.object({ type: z.literal('group'), name: z.string(), roles: names }),
  z.object({ type: z.literal('upstream'), id: z.string(), settings: z.looseObject({ type: z.string() }) }),
  userLine,
  z.object({ type: z.literal('end'), count: z.int(), withheld: z.int() }),
]);

export type ExportLine = z.infer<typeof exportLine>;
export type UserLine = z.infer<typeof userLine>;
