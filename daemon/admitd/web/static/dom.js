// Every node is built here, and text only ever becomes a text node, so no id can turn into markup.

const SVG = "http://www.w3.org/2000/svg";

export const html = (tag, attributes, ...children) => build(document.createElement(tag), attributes, children);
export const svg = (tag, attributes, ...children) => build(document.createElementNS(SVG, tag), attributes, children);

export const part = (id) => document.getElementById(id);

// A sender's text. Characters that hide or reorder others are spelt out.
export function visible(text) {
  const spelt = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, spelt);
}

// It wraps and is never cut, since long ids may differ anywhere.
export const quoted = (text) => html("bdi", { class: "id" }, visible(text));

// The page's one listener opens that job's story.
export const jobLink = (job) => html("button", { type: "button", class: "link", "data-job": job }, quoted(job));

export function figure(label, value, alarming) {
  return html("div", { class: alarming ? "late" : null }, html("dt", {}, label), html("dd", {}, value));
}

// Changes only what differs, so that focus and selected text outlive a refresh. A list whose items all
// have a `data-key` follows them when they change places.
export function show(parent, ...children) {
  patch(parent, nodes(children));
}

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null) element.setAttribute(name, value);
  }
  element.append(...nodes(children));
  return element;
}

function nodes(children) {
  return children.flat(Infinity).filter(Boolean).map((child) => (child instanceof Node ? child : new Text(child)));
}

const keyOf = (node) => node.dataset?.key;

// A node that is moved loses the focus, so the others are moved around the one that has it.
function reorder(parent, wanted) {
  const old = new Map([...parent.childNodes].map((node) => [keyOf(node), node]));
  const items = wanted.map((node) => old.get(keyOf(node)) ?? node);
  for (const node of [...parent.childNodes]) if (!items.includes(node)) node.remove();
  items.forEach((node, index) => {
    if (node.contains(document.activeElement)) while (parent.childNodes[index] !== node) parent.childNodes[index].remove();
    else if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

function patch(parent, wanted) {
  if (wanted.every(keyOf)) reorder(parent, wanted);
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old.nodeName !== node.nodeName || node instanceof Text || old.dataset.job !== node.dataset.job) old.replaceWith(node);
    else {
      for (const { name } of [...old.attributes]) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      patch(old, [...node.childNodes]);
    }
  });
}
