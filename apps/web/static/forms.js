// The forms that add and move a VM.

import {get, pathOf, write} from './api.js';
import {address, debounce, dialog, field, h, put} from './dom.js';

let lists = 0;

// suggesting is a field that offers the names of one kind of object as the user types.
export function suggesting(label, kind, attributes) {
  const options = h('datalist', {id: `suggestions-${lists++}`});
  const suggest = debounce(async () => {
    // Without suggestions the field still works, and the submission reports what is wrong.
    const {items} = await get(`v1/${kind}`, {q: node.control.value, limit: 20}).catch(() => ({items: []}));
    put(options, items.map(({name}) => h('option', {value: name})));
  });
  const node = field(label, {...attributes, list: options.id, oninput: suggest, onfocus: suggest});
  return [node, options];
}

const vlanField = value => field('VLAN', {name: 'vlan', type: 'number', min: 0, max: 4094, placeholder: 'untagged', value: value || undefined});

// A PUT would replace a VM of the same name.
async function refuseTaken(name) {
  const taken = await get(pathOf('vms', name)).catch(error => {
    if (error.status !== 404) throw error;
  });
  if (taken) throw Object.assign(new Error(`name: there is a VM "${name}" already`), {field: 'name'});
}

export function addVM() {
  dialog('Add a VM', 'Add', [
    field('Name', {name: 'name', required: true}),
    suggesting('Network', 'networks', {name: 'network', required: true}),
    field('MAC', {name: 'mac', required: true, placeholder: '52:54:00:00:00:01'}),
    field('IPs', {name: 'ips', placeholder: '10.1.0.1, fd00::1'}),
    suggesting('Switch', 'switches', {name: 'switch', placeholder: 'may come later'}),
    field('Port', {name: 'port', placeholder: 'vnet0'}),
    vlanField(),
  ], async form => {
    const name = form.name.trim();
    // A browser takes these two for steps in a path. The server refuses them by name.
    if (!['', '.', '..'].includes(name)) await refuseTaken(name);
    await write('POST', 'v1/vms', {
      name, network: form.network, mac: form.mac.trim(), ips: form.ips.split(/[\s,;]+/).filter(Boolean),
      switch: form.switch, port: form.port.trim(), vlan: Number(form.vlan),
    });
    location.hash = address('vm', {name});
  });
}

export function moveVM(vm) {
  const to = vm.destination ?? {vlan: vm.vlan};
  dialog(`Move ${vm.name}`, 'Move', [
    suggesting('To switch', 'switches', {name: 'switch', required: true, value: to.switch}),
    field('Port', {name: 'port', required: true, value: to.port, placeholder: vm.port}),
    vlanField(to.vlan),
    h('label', {}, h('span', {}, 'Switch over'), h('select', {name: 'when'},
      h('option', {value: 'announced'}, 'when it announces itself'), h('option', {value: 'now'}, 'now'))),
  ], form => write('POST', pathOf('vms', vm.name, 'move'), {switch: form.switch, port: form.port.trim(), vlan: Number(form.vlan), now: form.when === 'now'}));
}
