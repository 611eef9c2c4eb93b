// Builds elements. A string child is always a text node.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === 'function') element.addEventListener(name.replace(/^on/, ''), value);
    else if (value !== undefined && value !== false) element.setAttribute(name, value === true ? '' : value);
  }
  return put(element, children);
}

export const h = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
export const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);
export const byId = id => document.getElementById(id);

// put replaces an element's children. Nested lists are flattened, and empty values left out.
export function put(element, ...children) {
  const fragment = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) if (child) fragment.append(child);
  element.replaceChildren(fragment);
  return element;
}

export const number = n => n.toLocaleString('en');
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;
export const byName = new Intl.Collator('en', {numeric: true}).compare;
export const roleNames = {core: 'Core', boundary: 'Boundary', tor: 'ToR', hypervisor: 'Hypervisor', border: 'Border'};

export const address = (view, parameters = {}) => `#${new URLSearchParams({view, ...parameters})}`;
export const linkTo = (view, name) => h('a', {href: address(view, {name}), class: 'name'}, name);
export const badge = (text, kind = text) => h('span', {class: `state ${kind}`}, text);
export const note = (kind, ...text) => h('p', {class: `note ${kind}`}, text);
export const empty = text => h('p', {class: 'empty'}, text);
export const button = (text, onclick, attributes = {}) => h('button', {type: 'button', onclick, ...attributes}, text);

export const table = (headings, rows, kind) => h('table', {class: kind},
  h('thead', {}, h('tr', {}, headings.map(heading => h('th', {}, heading)))),
  h('tbody', {}, rows.map(row)));
export const row = cells => h('tr', {}, cells.map(cell => h('td', {}, cell)));

// facts lists the entries that have a value.
export const facts = entries => h('dl', {}, Object.entries(entries).map(([term, value]) => value && [h('dt', {}, term), h('dd', {}, value)]));

export const field = (label, attributes) => h('label', {}, h('span', {}, label), h('input', {autocomplete: 'off', spellcheck: 'false', ...attributes}));

export function debounce(action, wait = 200) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, wait);
  };
}

// region is an element that shows what load returns. It ignores a reply that a later
// one has overtaken, and keeps its elements, with their focus, while the data is the same.
export function region(load, render) {
  const node = h('div', {}, empty('Loading…'));
  let latest = 0, shown;
  async function refresh() {
    const mine = ++latest;
    try {
      const data = await load(), text = JSON.stringify(data);
      if (mine !== latest || text === shown) return;
      shown = text;
      put(node, render(data));
    } catch (error) {
      if (mine !== latest) return;
      shown = undefined;
      put(node, note('bad', error.message));
    }
  }
  refresh();
  return {node, refresh};
}

// dialog shows a form until submit returns without an error, or it is cancelled. It resolves to whether it was submitted.
export function dialog(title, action, fields, submit) {
  const problem = h('p', {class: 'note bad', role: 'alert', hidden: true});
  const confirm = h('button', {class: 'primary', type: 'submit'}, action);
  const form = h('form', {}, h('h2', {}, title), h('div', {class: 'fields'}, fields), problem,
    h('div', {class: 'actions end'}, button('Cancel', () => box.close()), confirm));
  const box = h('dialog', {'aria-label': title}, form);
  form.addEventListener('submit', async event => {
    event.preventDefault();
    confirm.disabled = true;
    try {
      await submit(Object.fromEntries(new FormData(form)));
      box.close('done');
    } catch (error) {
      put(problem, error.message).hidden = false;
      for (const input of form.querySelectorAll('input')) {
        input.setAttribute('aria-invalid', input.name === error.field);
        if (input.name === error.field) input.focus();
      }
    }
    confirm.disabled = false;
  });
  document.body.append(box);
  box.showModal();
  return new Promise(resolve => box.addEventListener('close', () => {
    box.remove();
    resolve(box.returnValue === 'done');
  }));
}
