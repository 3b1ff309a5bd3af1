// Keeps the form's entries and each tenant's settings in localStorage, separately for each plug-in.
const read = (key) => JSON.parse(localStorage.getItem(key)) ?? {};
const write = (key, values) => localStorage.setItem(key, JSON.stringify(values));

// A record reads the storage again at every change, so that two tabs keep each other's values.
const record = (key) => ({
  read: () => read(key),
  update: (changes) => write(key, { ...read(key), ...changes }),
  replace: (values) => write(key, values),
});

export const entriesOf = (pluginName) => record(`entries ${pluginName}`);

export function settingsOf(pluginName, tenantUrl, tenantId) {
  const tenant = [tenantUrl.replace(/\/+$/, ""), tenantId].map((text) => text.trim().toLowerCase());
  return record(`settings ${JSON.stringify([pluginName, ...tenant])}`);
}

// Releases up to 0.3.0 stored one set of settings for all tenants. This moves that set to `settings`.
export function adoptSharedSettings(entries, settings, entryPointIds) {
  const entered = Object.entries(entries.read());
  const isSetting = ([name]) => name.includes(" ") && !name.startsWith("user ");
  settings.update(Object.fromEntries(entered.filter(isSetting)));
  entries.replace(Object.fromEntries(entered.filter((entry) => !isSetting(entry))));
  for (const key of entryPointIds.map((id) => `saved ${id}`)) {
    if (localStorage.getItem(key)) settings.update({ [key]: read(key) });
    localStorage.removeItem(key);
  }
}
