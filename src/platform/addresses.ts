import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';

type Address = ipaddr.IPv4 | ipaddr.IPv6;

/** Only plain notation: the library would also read `010.1` and `0x7f.1`, which people and proxies do not mean. */
function parseAddress(text: string): Address | undefined {
  const bare = text.replace(/%.*$/, '');
  if (!isIP(bare) || !ipaddr.isValid(bare)) return undefined;
  // The library would take `::10.0.0.1` for `::ffff:10.0.0.1`, and so for the IPv4 address.
  return ipaddr.process(bare.replace(/^::(?=\d+\.)/, '0::'));
}

/** Reads `10.0.0.0/8`, `2001:db8::/32` or a single address. */
function parseRange(text: string): [Address, number] | undefined {
  const [, host = '', prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  const address = parseAddress(host);
  if (!address) return undefined;
  const width = address.kind() === 'ipv4' ? 32 : 128;
  const mappedBits = isIP(host) === 6 ? 128 - width : 0;
  const bits = prefix === undefined ? width : Number(prefix) - mappedBits;
  return bits >= 0 && bits <= width ? [address, bits] : undefined;
}

export function isRange(text: string): boolean {
  return parseRange(text) !== undefined;
}

export function isInRanges(text: string, ranges: readonly string[]): boolean {
  const address = ranges.length > 0 && parseAddress(text);
  if (!address) return false;
  return ranges.some((entry) => {
    const range = parseRange(entry);
    return range?.[0].kind() === address.kind() && address.match(range);
  });
}

/** An empty allowlist is one that is not set. */
export function isAllowed(address: string, allowlist: readonly string[]): boolean {
  return allowlist.length === 0 || isInRanges(address, allowlist);
}

export function isPublicAddress(text: string): boolean {
  // RFC 4291's deprecated IPv4-compatible addresses, which a tunnel may deliver to the IPv4 address in them.
  return parseAddress(text)?.range() === 'unicast' && !isInRanges(text, ['::/96']);
}

export function withoutBrackets(hostname: string): string {
  return hostname.replace(/^\[(.*)\]$/, '$1');
}

export function isLoopbackHost(hostname: string): boolean {
  return /(^|\.)localhost$/.test(hostname) || parseAddress(withoutBrackets(hostname))?.range() === 'loopback';
}

/** What limits count by. One IPv6 link holds a whole /64, and one subscriber may hold a /48. */
export function networkOf(text: string, bits: 48 | 64 = 64): string {
  const address = parseAddress(text);
  if (address?.kind() !== 'ipv6') return text;
  return `${ipaddr.IPv6.networkAddressFromCIDR(`${address}/${bits}`)}/${bits}`;
}

export const UNKNOWN_ADDRESS = 'unknown';

function hopAddress(hop: string): string {
  // The usual case, which has one spelling only.
  if (isIP(hop) === 4) return hop;
  const host = /^\[(.*)\](?::\d+)?$/.exec(hop)?.[1] ?? /^([^:]*):\d+$/.exec(hop)?.[1] ?? hop;
  return parseAddress(host)?.toString() ?? UNKNOWN_ADDRESS;
}

/**
 * Who is calling: the first hop, from the right, that is not a trusted proxy. An unreadable hop is nobody, and so
 * matches no allowlist; falling back to the proxy's own address could let the caller in.
 */
export function callerAddress(peer: string, forwardedFor: string, trustedProxies: readonly string[]): string {
  return traceCaller(peer, forwardedFor, trustedProxies).address;
}

/** The same, with the address that the caller in turn claims to forward for, which proves nothing. */
export function traceCaller(
  peer: string,
  forwardedFor: string,
  trustedProxies: readonly string[],
): { address: string; claimed: string | undefined } {
  const hops = forwardedFor.trim() === '' ? [] : forwardedFor.split(',');
  let address = hopAddress(peer);
  while (isInRanges(address, trustedProxies)) {
    const hop = hops.pop();
    if (hop === undefined) break;
    address = hopAddress(hop.trim());
  }
  const next = hops.pop();
  return { address, claimed: next && hopAddress(next.trim()) };
}

/** Whether a URL's host is private on its face. A name may still resolve to a private address. */
export function isPrivateHost(hostname: string): boolean {
  const host = withoutBrackets(hostname);
  return isLoopbackHost(hostname) || (parseAddress(host) !== undefined && !isPublicAddress(host));
}
