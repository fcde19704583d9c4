// Type-ahead for the fields that name a person, a group or a domain. The pages work without it.

for (const input of document.querySelectorAll("input[data-names]")) {
  const list = document.createElement("ul");
  Object.assign(list, { id: `${input.id}-options`, className: "options", hidden: true });
  list.setAttribute("role", "listbox");
  list.setAttribute("aria-label", "Suggestions");
  input.after(list);
  input.setAttribute("role", "combobox");
  input.setAttribute("aria-autocomplete", "list");
  input.setAttribute("aria-controls", list.id);
  let timer, pending, active;

  const activate = (option) => {
    active?.setAttribute("aria-selected", "false");
    active = option;
    input.removeAttribute("aria-activedescendant");
    if (!option) return;
    option.setAttribute("aria-selected", "true");
    option.scrollIntoView({ block: "nearest" });
    input.setAttribute("aria-activedescendant", option.id);
  };

  const show = (names) => {
    clearTimeout(timer);
    pending?.abort();
    activate(null);
    list.replaceChildren(...names.map(({ name, label, details }, position) => {
      const option = document.createElement("li");
      const small = document.createElement("small");
      small.textContent = details.join(" · ") || name;
      option.append(label, small);
      option.id = `${list.id}-${position}`;
      option.dataset.value = `${label} (${name})`;
      option.setAttribute("role", "option");
      return option;
    }));
    list.hidden = !names.length;
    input.setAttribute("aria-expanded", String(!list.hidden));
  };

  const choose = (option) => {
    input.value = option.dataset.value;
    show([]);
    if ("submits" in input.dataset) input.form.requestSubmit();
  };

  const ask = async () => {
    pending = new AbortController();
    try {
      const url = `${input.dataset.names}&q=${encodeURIComponent(input.value.trim())}`;
      const response = await fetch(url, { signal: pending.signal });
      show(response.ok ? (await response.json()).names : []);
    } catch {
      // A newer question has replaced this one, or the network is down. Typing still works.
    }
  };

  input.addEventListener("input", () => {
    clearTimeout(timer);
    pending?.abort();
    activate(null);
    for (const radio of input.closest(".field").querySelectorAll(":checked")) radio.checked = false;
    if (input.value.trim()) timer = setTimeout(ask, 150);
    else show([]);
  });
  input.addEventListener("keydown", (event) => {
    if (event.key === "ArrowDown" && list.hidden) ask();
    else if (event.key === "ArrowDown") activate(active?.nextSibling ?? list.firstChild);
    else if (event.key === "ArrowUp") activate(active?.previousSibling ?? list.lastChild);
    else if (event.key === "Enter" && active) choose(active);
    else if (event.key === "Escape" && !list.hidden) show([]);
    else return;
    event.preventDefault();
  });
  input.addEventListener("blur", () => show([]));
  // The field must keep the focus, or the list would close before the click lands.
  list.addEventListener("mousedown", (event) => event.preventDefault());
  list.addEventListener("click", (event) => {
    const option = event.target.closest("li");
    if (option) choose(option);
  });
  show([]);
}
