import { type Adapter, type ClientMetadata, errors, type Provider } from 'oidc-provider';
import {
  type Client,
  clientFromDocument,
  clientMetadata,
  findClient,
  isDocumentUrl,
  type MetadataCheck,
  mayRefresh,
  unknownClient,
  usesSecret,
} from '../../identity/clients/index.ts';
import type { Tenant } from '../../identity/tenants/directory.ts';
import { describeError, invalid } from '../../platform/errors.ts';
import { current, currentRoute, newExchange, withhold, within } from '../exchange.ts';

// The library would refuse a scope that is not in its one fixed list, so `scope` is checked in access.ts.
const FIELDS = clientMetadata.keyof().options.filter((name) => name !== 'scope');

/** Where an authorization begins. Later steps go by what was stored then, so they outlast a fault at the app's host. */
const READS_DOCUMENTS = ['authorization', 'pushed_authorization_request', 'device_authorization'];

function metadataOf(tenant: Tenant, client: Client): ClientMetadata {
  return {
    ...Object.fromEntries(FIELDS.flatMap((name) => (client[name] === null ? [] : [[name, client[name]]]))),
    client_id: client.client_id,
    // The library insists on a value. It is never compared: see `compareClientSecret` in overrides.ts.
    client_secret: usesSecret(client) ? 'hashed' : undefined,
    grant_types: mayRefresh(client) ? [...client.grant_types, 'refresh_token'] : client.grant_types,
    backchannel_logout_session_required: true,
    dpop_bound_access_tokens: client.dpop_bound_access_tokens || tenant.security_profile === 'fapi2',
  };
}

/** Puts a client through the checks that the library would otherwise make at its first request. */
export function checkedBy(provider: Provider): MetadataCheck {
  return async (scope, client) => {
    // The key for a new algorithm is made after this check, in the same change.
    const { id_token_signed_response_alg: _, ...metadata } = metadataOf(scope.tenant, client);
    const exchange = { ...newExchange(scope), isValidating: true, clients: new Map([[client.client_id, client]]) };
    await within(exchange, () => provider.Client.validate(metadata)).catch((error: unknown) => {
      // A pairwise client's redirect URIs are parsed before they are checked.
      if (error instanceof TypeError) throw invalid('redirect_uris: must only contain valid URIs.');
      if (!(error instanceof errors.InvalidClientMetadata)) throw error;
      const cause = error.cause instanceof Error ? describeError(error.cause) : undefined;
      throw invalid(`${[error.error_description, cause].filter(Boolean).join(': ')}.`);
    });
  };
}

function lookUp(id: string): Promise<Client | undefined> {
  const exchange = current();
  const { scope, ctx } = exchange;
  const isDocument = scope.tenant.client_id_metadata_documents && isDocumentUrl(id);
  if (!isDocument || !ctx || !READS_DOCUMENTS.includes(ctx.oidc.route)) return findClient(scope, id);
  exchange.document ??= clientFromDocument(scope, id, checkedBy(ctx.oidc.provider));
  return exchange.document;
}

/** A client's record is cached until its tenant next changes, and is never edited. */
const metadataByRecord = new WeakMap<Client, ClientMetadata>();

export const clientStorage: Partial<Adapter> = {
  async find(id) {
    const { scope, clients } = current();
    const client = await lookUp(id);
    const isBrowser = ['authorization', 'end_session'].includes(currentRoute() ?? '');
    if (client?.client_id !== id) return withhold(unknownClient(id, isBrowser ? 'browser' : 'credentials'));
    clients.set(id, client);
    const metadata = metadataByRecord.get(client) ?? metadataOf(scope.tenant, client);
    metadataByRecord.set(client, metadata);
    return metadata;
  },
};
