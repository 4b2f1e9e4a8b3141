// The client of the server's HTTP API.

/** Sent with every request. */
export const identity = { token: '', tenant: '' };

export class ApiError extends Error {
  /** @param {number} status 0 if there was no answer @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/** @param {unknown} error */
export const statusOf = (error) => (error instanceof ApiError ? error.status : undefined);

/**
 * @param {string} route under /api/v1/
 * @param {Record<string, string | number>} params
 * @param {{signal?: AbortSignal, post?: boolean, as?: typeof identity}} options
 * @returns {Promise<{data: any, warnings?: string[], infos?: string[]}>}
 */
export async function request(route, params = {}, { signal, post = false, as = identity } = {}) {
  const form = new URLSearchParams(Object.entries(params).map(([name, value]) => [name, String(value)]));
  if (/[^\x20-\x7e]/.test(as.token + as.tenant)) throw new ApiError(400, 'A token or a tenant has only ASCII characters.');
  const headers = new Headers();
  if (as.token) headers.set('Authorization', `Bearer ${as.token}`);
  if (as.tenant) headers.set('X-Tsink-Tenant', as.tenant);

  let response, text;
  try {
    response = await (post
      ? fetch(`api/v1/${route}`, { method: 'POST', body: form, headers, signal })
      : fetch(`api/v1/${route}?${form}`, { cache: 'no-store', headers, signal }));
    text = await response.text();
  } catch {
    throw new ApiError(0, 'The server cannot be reached.');
  }
  const answer = parse(text);
  if (answer?.status === 'success') return answer;
  throw new ApiError(response.status, answer?.error ?? `Unexpected answer, HTTP ${response.status}: ${text.trim().slice(0, 200)}`);
}

/** A proxy's error page is not JSON. @param {string} text */
function parse(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
