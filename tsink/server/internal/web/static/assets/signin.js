// The form that takes a token and a tenant.

import { identity, messageOf, request, statusOf } from './api.js';
import { byId, fill, notice } from './dom.js';
import { keep, recall } from './storage.js';

const dialog = byId('sign-in', HTMLDialogElement);
const token = byId('token', HTMLInputElement);
const tenant = byId('tenant', HTMLInputElement);
const problem = byId('sign-in-error', HTMLElement);
const account = byId('account', HTMLButtonElement);
const signOut = byId('sign-out', HTMLButtonElement);

/** Once the form has been dismissed, a refresh must not bring it back. */
let asked = false;

/** @param {(tenant: string) => void} changed */
export function startSignIn(changed) {
  identity.token = recall('sessionStorage', 'token');
  const adopt = (/** @type {typeof identity} */ as) => {
    keep('sessionStorage', 'token', identity.token = as.token);
    asked = false;
    dialog.close();
    changed(as.tenant);
  };
  account.onclick = () => open('');
  signOut.onclick = () => adopt({ token: '', tenant: '' });
  byId('sign-in-cancel', HTMLButtonElement).onclick = () => dialog.close();
  byId('sign-in-form', HTMLFormElement).onsubmit = async (event) => {
    event.preventDefault();
    const as = { token: token.value.trim(), tenant: tenant.value.trim() };
    try {
      await verify(as);
      adopt(as);
    } catch (error) {
      fill(problem, notice('error', messageOf(error)));
    }
  };
}

/** A token is of use if it may read either the tenant or the server's state. @param {typeof identity} as */
async function verify(as) {
  try {
    await request('query', { query: '1' }, { as });
  } catch (error) {
    if (statusOf(error) !== 403) throw error;
    await request('status/store', {}, { as }).catch(() => Promise.reject(error));
  }
}

/** @param {string} reason */
function open(reason) {
  token.value = identity.token;
  tenant.value = identity.tenant;
  signOut.hidden = !identity.token;
  fill(problem, reason && notice('error', reason));
  dialog.showModal();
  token.select();
}

export function showAccount() {
  account.textContent = identity.tenant ? `Tenant: ${identity.tenant}` : identity.token ? 'Signed in' : 'Sign in';
}

/**
 * Returns what to tell the user of a failed request, and opens the form if that would help.
 * @param {unknown} error
 */
export function explain(error) {
  if (statusOf(error) !== 401) return messageOf(error);
  if (!asked && !dialog.open) open(identity.token && messageOf(error));
  asked = true;
  return identity.token ? `Sign in again: ${messageOf(error)}` : 'This server needs a token. Sign in to go on.';
}
