import { z } from 'zod';
import { line } from '../fields.ts';
import { CLAIMS_BY_SCOPE } from './claims.ts';
import type { User } from './schema.ts';

/** Whatever a JWT, OAuth or OpenID spec, or Lintel itself, gives a meaning that apps rely on. */
const RESERVED = new Set([
  ...'iss sub aud exp nbf iat jti typ nonce auth_time acr amr azp sid at_hash c_hash s_hash ds_hash sub_jwk events'.split(
    ' ',
  ),
  ...'scope scp client_id cnf act may_act active token_type username authorization_details entitlements'.split(' '),
  ...'tenant grant_id roles permissions organization api_key_id constructor prototype'.split(' '),
  ...Object.values(CLAIMS_BY_SCOPE).flat(),
]);

const claimName = z
  .string()
  .regex(/^[A-Za-z][\w.:/#-]{0,199}$/, 'must be a claim name of up to 200 characters that begins with a letter')
  .refine((name) => !RESERVED.has(name), 'is a claim that the protocol or Lintel sets');

/** A record's own message would say only that a key is invalid. */
export function byClaimName<Value extends z.ZodType>(value: Value): z.ZodRecord<z.ZodString, Value> {
  return z.record(z.string(), value).superRefine((claims, context) => {
    for (const name of Object.keys(claims)) {
      const message = claimName.safeParse(name).error?.issues[0]?.message;
      if (message) context.addIssue({ code: 'custom', path: [name], message });
    }
    if (Object.keys(claims).length > 50) context.addIssue({ code: 'custom', message: 'may have up to 50 claims' });
  });
}

const place = z.enum(['id_token', 'access_token', 'userinfo']);
export type ClaimPlace = z.infer<typeof place>;

export const claimMappings = byClaimName(
  z.strictObject({
    metadata: line(200).describe("A path into the user's metadata, such as billing.plan."),
    in: z.array(place).max(3).optional().describe('All three unless given.'),
  }),
);
export type ClaimMappings = z.infer<typeof claimMappings>;

function valueAt(metadata: unknown, path: string): unknown {
  const step = (value: unknown, name: string): unknown =>
    typeof value === 'object' && value !== null && Object.hasOwn(value, name)
      ? (value as Record<string, unknown>)[name]
      : undefined;
  return step(metadata, path) ?? path.split('.').reduce(step, metadata);
}

/** A claim whose value the user lacks is left out. */
export function mappedClaims(mappings: ClaimMappings, user: User, where: ClaimPlace): Record<string, unknown> {
  const claims = Object.entries(mappings)
    .filter(([, mapping]) => mapping.in?.includes(where) ?? true)
    .map(([name, mapping]) => [name, valueAt(user.metadata, mapping.metadata)]);
  return Object.fromEntries(claims.filter(([, value]) => value !== undefined && value !== null));
}
