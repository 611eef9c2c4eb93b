// Calls the REST API, and reads its event stream. Paths are relative, so a proxy may serve the page under a prefix.

import {dialog, field, note} from './dom.js';

const tokenKey = 'locus-token';
let asking, declined = false;

// askForToken shows one dialog for all the requests that wait.
export function askForToken() {
  asking ??= dialog('Sign in', 'Sign in', [
    sessionStorage.getItem(tokenKey) && note('bad', 'The token was refused.'),
    field('API token', {name: 'token', type: 'password', required: true, pattern: ' *[!-~]+ *', class: 'whole'}),
  ], ({token}) => sessionStorage.setItem(tokenKey, token.trim())).then(given => {
    if (given) document.body.classList.remove('tenant');
    asking = undefined;
    declined = !given;
    return given;
  });
  return asking;
}

async function send(path, options = {}) {
  for (;;) {
    const token = sessionStorage.getItem(tokenKey);
    const headers = {...options.headers, ...token && {Authorization: `Bearer ${token}`}};
    const response = await fetch(path, {...options, headers, cache: 'no-store'}).catch(() => {
      throw new Error('Locus does not answer.');
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (response.status === 401 && (token !== sessionStorage.getItem(tokenKey) || !declined && await askForToken())) continue;
    throw Object.assign(new Error(problem.detail ?? `The reply was ${response.status} ${response.statusText}.`),
      {status: response.status, field: problem.errors?.[0]?.field});
  }
}

export const pathOf = (kind, name, ...rest) => ['v1', kind, encodeURIComponent(name), ...rest].join('/');

export async function get(path, parameters = {}) {
  const query = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value !== undefined && value !== '')).toString();
  return (await send(query ? `${path}?${query}` : path)).json();
}

export async function getAll(path) {
  let items = [], next;
  do {
    const page = await get(path, {limit: 10000, next});
    items = items.concat(page.items);
    next = page.next;
  } while (next);
  return items;
}

// A tenant's token may not read the fabric. The page then leaves out what is about it.
const forTenant = () => document.body.classList.contains('tenant');

export async function ofFabric(read, otherwise) {
  if (forTenant()) return otherwise;
  return read().catch(error => {
    if (error.status !== 403) throw error;
    document.body.classList.add('tenant');
    return otherwise;
  });
}

export async function write(method, path, body) {
  return (await send(path, {method, headers: {'Content-Type': 'application/json'}, body: JSON.stringify(body)})).json();
}

// The server sends a comment every 15 s, so a longer silence is a dead connection.
const silence = 40000, retry = 1000;

async function readEvents(connection, onEvent) {
  const response = await send('v1/events', {signal: connection.signal});
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ''; ;) {
    const watchdog = setTimeout(() => connection.abort(), silence);
    const {value, done} = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) return;
    const lines = (rest + value).split('\n');
    rest = lines.pop();
    for (const line of lines) if (line.startsWith('data:')) onEvent(JSON.parse(line.slice('data:'.length)));
  }
}

// watch follows the event stream for ever. A hidden tab lets go of it, because
// a browser has only six connections to one server for all its tabs.
export async function watch(onEvent, onLost) {
  let connection;
  document.addEventListener('visibilitychange', () => document.hidden && connection?.abort());
  for (;;) {
    if (!document.hidden) {
      connection = new AbortController();
      onLost(await readEvents(connection, onEvent).catch(error => error));
      connection.abort();
    }
    await new Promise(resolve => setTimeout(resolve, retry));
  }
}
