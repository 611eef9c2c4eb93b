// The doctor's findings, and the latest events.

import {get} from './api.js';
import {badge, button, empty, h, linkTo, note, number, region} from './dom.js';

const mostFindings = 200, mostEvents = 200;

// The doctor reads every switch back, so it runs on request only.
export function doctorView() {
  const findings = region(() => get('v1/doctor'), ({items}) => [
    !items.length && note('good', 'Nothing is wrong.'),
    items.slice(0, mostFindings).map(finding => h('article', {class: 'finding'},
      h('h3', {}, badge(finding.severity), h('span', {class: 'name'}, finding.subject)), h('p', {}, finding.problem), h('code', {class: 'headers'}, finding.fix))),
    items.length > mostFindings && empty(`locus doctor lists the other ${number(items.length - mostFindings)}.`),
  ]);
  return {node: [findings.node, h('div', {class: 'actions'}, button('Check again', findings.refresh))]};
}

const events = [];

export function record(event) {
  events.unshift({...event, time: Date.now()});
  events.length = Math.min(events.length, mostEvents);
}

const nouns = {switch: ['Switch', 'switches'], network: ['Network', 'networks'], vm: ['VM', 'VMs'], link: ['Link', 'links']};
const nounsOf = kind => nouns[kind] ?? [kind[0].toUpperCase() + kind.slice(1), `${kind}s`];

function describe({type, name, kind, deleted, object}) {
  if (type === 'resync') return `Many ${nounsOf(kind)[1]} changed at once`;
  const subject = type === 'link' ? [linkTo('switch', object.a.switch), ' – ', linkTo('switch', object.b.switch)]
    : deleted || type !== 'switch' && type !== 'vm' ? h('span', {class: 'name'}, name) : linkTo(type, name);
  const outcome = () => ({
    switch: object.connected ? badge('connected', 'active') : badge('disconnected', 'down'),
    link: object.up ? badge('up', 'active') : badge('down'),
    vm: [object.switch && [' on ', linkTo('switch', object.switch)], badge(object.state)],
    network: badge('saved', 'notice'),
  })[type] ?? badge('changed', 'notice');
  return [`${nounsOf(type)[0]} `, subject, deleted ? badge('deleted', 'notice') : outcome()];
}

export const eventsView = () => region(() => events, list => list.length
  ? h('ul', {class: 'events'}, list.map(event => h('li', {}, h('time', {}, new Date(event.time).toLocaleTimeString('en-GB')), h('span', {}, describe(event)))))
  : empty('Nothing has changed since this page was opened.'));
