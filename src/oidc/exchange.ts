import { AsyncLocalStorage } from 'node:async_hooks';
import type { AdapterPayload, KoaContextWithOIDC } from 'oidc-provider';
import type { Artifact } from '../identity/artifacts/index.ts';
import type { Client } from '../identity/clients/index.ts';
import type { Grant, PresentedToken } from '../identity/grants/index.ts';
import type { Standing } from '../identity/organizations/index.ts';
import type { Rights } from '../identity/roles/index.ts';
import type { Scope } from '../identity/scope.ts';
import type { SignedIn } from '../identity/sessions/index.ts';
import type { Grounds, Refusal } from '../platform/errors.ts';

export interface FormPost {
  action: string;
  fields: Record<string, unknown>;
}

/** What Lintel knows about one call into the library. The library's hooks read it, and add what they learn. */
export interface Exchange {
  scope: Scope;
  /** The browser's session, on the routes that a browser visits. */
  signedIn?: SignedIn;
  clients: Map<string, Client>;
  /** Read once, so that every check in a request judges the same state. */
  grant?: Grant;
  /** The organization of the access token that is being checked, which a refresh may have made another than its grant's. */
  organizationId?: string;
  standing?: { holder: string; of: Standing };
  /** What the access token that is being made will say. */
  rights?: Rights;
  /** The authorization code that was presented, whatever its state. */
  code?: Artifact<AdapterPayload>;
  /** A code that is being redeemed, and the writes that stand or fall with spending it. */
  redemption?: { spend(scope: Scope): Promise<boolean>; writes: ((scope: Scope) => Promise<void>)[] };
  refreshToken?: PresentedToken;
  accessToken?: Promise<AdapterPayload | undefined>;
  /** The token to introspect or revoke, when it is a JWT. */
  jwt?: string;
  /** The client that a metadata document describes, fetched at most once. */
  document?: Promise<Client | undefined>;
  /** Metadata is being checked before it is stored. */
  isValidating?: boolean;
  /** Why the gate withheld a grant. */
  gate?: Refusal;
  ctx?: KoaContextWithOIDC;
  formPost?: FormPost;
  error?: unknown;
  /** Why something was withheld from the library, which can only say that it was not found. */
  withheld?: Grounds;
}

const storage = new AsyncLocalStorage<Exchange>();

export function newExchange(scope: Scope, signedIn?: SignedIn): Exchange {
  return { scope, signedIn, clients: new Map() };
}

export function within<T>(exchange: Exchange, work: () => Promise<T>): Promise<T> {
  return storage.run(exchange, work);
}

export function current(): Exchange {
  const exchange = storage.getStore();
  if (!exchange) throw new Error('the protocol library was called outside an exchange');
  return exchange;
}

export function currentRoute(): string | undefined {
  return current().ctx?.oidc.route;
}

/** Lintel's record of a client that the library has looked up. */
export function recordOf(client: { clientId: string } | undefined): Client {
  const record = client && current().clients.get(client.clientId);
  if (!record) throw new Error('the protocol library used a client that it had not looked up');
  return record;
}

export function withhold({ reason, cause, unknownClientId }: Grounds): undefined {
  current().withheld = { reason, cause, unknownClientId };
  return undefined;
}
