// Shows what the address says, and keeps it fresh.

import { identity } from './api.js';
import { byId } from './dom.js';
import { linkTo, readLink, VIEWS } from './link.js';
import { QueryView } from './query.js';
import { showAccount, startSignIn } from './signin.js';
import * as statusView from './status.js';
import { startTheme } from './theme.js';

const REFRESH = 5000;

let visit = new AbortController();

/** @type {import('./link.js').Go} */
function go(change) {
  const link = linkTo({ ...readLink(location.hash), ...change });
  if (link !== location.hash) history.pushState(null, '', link);
  show();
}

async function show() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const state = readLink(location.hash);
  const isStatus = state.view === 'status';

  identity.tenant = state.tenant;
  showAccount();
  document.title = isStatus ? 'Status · tsink' : state.q ? `${state.q} · tsink` : 'tsink';
  for (const name of VIEWS) {
    const tab = byId(`to-${name}`, HTMLAnchorElement);
    tab.href = linkTo({ ...state, view: name });
    tab.ariaCurrent = name === state.view ? 'page' : null;
  }
  byId('query-view', HTMLElement).hidden = isStatus;
  byId('status-view', HTMLElement).hidden = !isStatus;

  const view = isStatus ? statusView : queryView;
  await view.show(state, signal);
  // The pause starts after each answer, so that slow queries never pile up.
  while (!signal.aborted) {
    await new Promise((resume) => setTimeout(resume, REFRESH));
    if (!signal.aborted && !document.hidden) await view.refresh(signal);
  }
}

const queryView = new QueryView(go);
for (const view of VIEWS) {
  byId(`to-${view}`, HTMLAnchorElement).onclick = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return; // opens another tab or window
    event.preventDefault();
    (readLink(location.hash).view === 'status' ? go : queryView.go)({ view });
  };
}
startTheme(() => queryView.chart.repaint());
startSignIn((tenant) => go({ tenant }));
addEventListener('hashchange', show);
show();
