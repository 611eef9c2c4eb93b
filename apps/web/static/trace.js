// The trace form, and its result hop by hop.

import {get} from './api.js';
import {address, count, empty, field, h, linkTo, note, region} from './dom.js';
import {syntax} from './flows.js';
import {suggesting} from './forms.js';
import {showTrace} from './topology.js';

const kinds = {ping: 'Ping', arp: 'ARP or ND', tcp: 'TCP SYN'};

export function traceView({from = '', to = '', kind = 'ping', port = '80'}, signal) {
  const portField = field('Port', {name: 'port', type: 'number', min: 1, max: 65535, required: true, value: port});
  const choice = h('select', {name: 'kind'}, Object.entries(kinds).map(([value, text]) => h('option', {value, selected: value === kind}, text)));
  const showPort = () => portField.hidden = portField.control.disabled = choice.value !== 'tcp';
  choice.addEventListener('change', showPort);
  showPort();
  const form = h('form', {id: 'trace'},
    suggesting('From', 'vms', {name: 'from', required: true, value: from, placeholder: 'name, IP, MAC or port'}),
    suggesting('To', 'vms', {name: 'to', required: true, value: to, placeholder: 'name, IP, MAC or port'}),
    h('label', {}, h('span', {}, 'Frame'), choice), portField, h('button', {class: 'primary', type: 'submit'}, 'Trace'));
  form.addEventListener('submit', event => {
    event.preventDefault();
    const target = address('trace', Object.fromEntries(new FormData(form)));
    if (target === location.hash) dispatchEvent(new Event('hashchange'));
    else location.hash = target;
  });
  if (!from || !to) return {node: [form, empty('Follow a frame through the flows that the switches really hold.')]};

  const result = region(() => get('v1/trace', {from, to, arp: kind === 'arp' || undefined, tcp: kind === 'tcp' ? port : undefined}), trace => {
    if (!signal.aborted) showTrace(trace);
    return [
      h('p', {id: 'verdict', class: `note ${trace.delivered ? 'good' : 'bad'}`}, h('b', {}, `${trace.kind} for ${trace.to}: `), trace.verdict),
      trace.notes.map(text => note('warn', text)),
      h('ol', {class: 'hops'}, trace.hops.map(showHop)),
    ];
  });
  return {node: [form, result.node]};
}

const showHop = hop => h('li', {class: hop.drop && 'drop'},
  h('details', {open: hop.steps.some(step => step.edited)},
    h('summary', {}, linkTo('switch', hop.switch), h('span', {class: 'quiet'}, ` in at ${hop.port} · ${count(hop.steps.length, 'flow')}`)),
    hop.steps.map(step => h('div', {class: step.edited ? 'flow edited' : 'flow'},
      h('b', {title: step.table_meaning}, step.table_name || `table ${step.table}`), h('span', {class: 'quiet'}, ` ${step.owner}${step.edited ? ', changed by hand' : ''}`),
      h('div', {class: 'meaning'}, step.meaning), syntax(step)))),
  hop.exits.map((exit, i) => h('div', {class: 'exit'},
    exit.choice && i > 0 ? 'or to ' : 'to ', exit.switch ? linkTo('switch', exit.switch) : exit.vm ? linkTo('vm', exit.vm) : 'the outside',
    h('span', {class: 'quiet'}, ` by ${exit.port}`),
    exit.headers !== hop.exits[i + 1]?.headers && h('code', {class: 'headers'}, exit.headers))),
  hop.drop && note('bad', hop.drop));
