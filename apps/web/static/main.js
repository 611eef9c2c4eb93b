// Shows the view that the address names, and keeps the page current.

import {askForToken, get, getAll, ofFabric, watch} from './api.js';
import {address, button, byId, debounce, put} from './dom.js';
import {flowsView} from './flows.js';
import {addVM} from './forms.js';
import {showRoles, showTotals} from './overview.js';
import {doctorView, eventsView, record} from './reports.js';
import {switchView} from './switches.js';
import {draw, select, showTrace} from './topology.js';
import {traceView} from './trace.js';
import {searchView, vmView} from './vms.js';

// A view takes the address's parameters and a signal of its end. It returns its node, and refresh if it is live.
const views = new Map(Object.entries({search: searchView, vm: vmView, switch: switchView, flows: flowsView, trace: traceView, doctor: doctorView, events: eventsView}));
const search = byId('search');
let current, leaving;

function navigate() {
  const parameters = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  const name = views.has(parameters.view) ? parameters.view : 'search';
  leaving?.abort();
  leaving = new AbortController();
  select();
  showTrace();
  current = views.get(name)(parameters, leaving.signal);
  put(byId('panel'), current.node).scrollTop = 0;
  document.body.classList.toggle('wide', Boolean(current.wide));
  for (const tab of document.querySelectorAll('nav a')) tab.classList.toggle('current', tab.dataset.view === name);
  if (name === 'search' && document.activeElement !== search) search.value = parameters.q ?? '';
}

search.addEventListener('input', debounce(() => {
  const target = address('search', {q: search.value.trim()});
  // One search is one step of the history, however many keys it took.
  if (location.hash.startsWith(address('search'))) location.replace(target);
  else location.hash = target;
}));
byId('add').addEventListener('click', addVM);
addEventListener('hashchange', navigate);

function showConnection(kind, text) {
  put(byId('live'), text).className = `state ${kind}`;
  document.body.classList.toggle('stale', kind !== 'active');
}

// Events say what to read again. However many come, one reading runs at a time, with a rest after it.
const rest = 400, counterInterval = 5000;
const stale = new Set(), everything = ['switch', 'link', 'vm'];
let switches, links, summary, reading = false, live = false;

async function catchUp(...kinds) {
  for (const kind of kinds) stale.add(kind);
  if (reading) return;
  reading = true;
  while (live && stale.size) {
    const due = new Set(stale), started = performance.now();
    stale.clear();
    try {
      [switches, links, summary] = await Promise.all([
        ofFabric(() => getAll('v1/switches'), []),
        due.has('link') ? ofFabric(() => getAll('v1/links'), []) : links,
        due.has('vm') || due.has('network') ? get('v1/summary') : summary,
        current.refresh?.(),
      ]);
      showRoles(switches);
      showTotals(switches, links, summary);
      draw(switches, links);
      if (live) showConnection('active', 'live');
    } catch (error) {
      for (const kind of due) stale.add(kind);
      if (live) showConnection('down', error.message);
    }
    await new Promise(resolve => setTimeout(resolve, Math.max(rest, Math.min(performance.now() - started, counterInterval))));
  }
  reading = false;
}

// Flow counts change without an event.
setInterval(() => catchUp('switch'), counterInterval);

navigate();
watch(event => {
  if (event.type === 'ready') {
    live = true;
    catchUp(...everything);
  } else {
    record(event);
    catchUp(event.kind ?? event.type);
  }
}, error => {
  live = false;
  if (error?.status !== 401) showConnection('down', 'reconnecting');
  else if (!byId('sign-in')) showConnection('down', button('Sign in', askForToken, {id: 'sign-in'}));
});
