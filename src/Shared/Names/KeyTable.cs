using System.Globalization;

namespace AsyncDb.Names;

/// <summary>The keys of one driver, with their synonyms and the values that each takes.</summary>
internal sealed class KeyTable(string driver)
{
    private readonly Dictionary<string, Entry> _entries = new(StringComparer.Ordinal);

    public bool Knows(string foldedKey) => _entries.ContainsKey(foldedKey);

    /// <summary>Stores a setting under the driver's key, in one spelling. The last wins, and an empty value unsets, as in the drivers.</summary>
    public void Apply(Setting setting, IDictionary<string, string> settings)
    {
        if (!_entries.TryGetValue(setting.FoldedKey, out var entry))
        {
            throw NameErrors.UnknownKey(setting, driver, _entries.Values.Select(known => known.Key).Distinct());
        }

        if (setting.Value.Length == 0)
        {
            settings.Remove(entry.Key);
            return;
        }

        if (!setting.IsSecret && Setting.HoldsSecret(setting.Value))
        {
            throw NameErrors.SwallowedSecret($"the value of {entry.Key}");
        }

        settings[entry.Key] = entry.Read(setting.Value) ?? throw NameErrors.BadValue(entry.Key, entry.Expected);
    }

    /// <summary>Adds keys whose values are free text. In all of these methods a key reads <c>Name|synonym|synonym</c>.</summary>
    public KeyTable Text(params string[] keys) => Add(keys, "text", value => value);

    public KeyTable Flags(params string[] keys) => Add(keys, "true or false", value => Setting.Fold(value) switch
    {
        "true" or "yes" or "on" or "1" => "True",
        "false" or "no" or "off" or "0" => "False",
        _ => null,
    });

    public KeyTable Numbers(int min, int max, params string[] keys) => Add(
        keys,
        string.Create(CultureInfo.InvariantCulture, $"a whole number from {min} to {max}"),
        value => int.TryParse(value, NumberStyles.Integer, CultureInfo.InvariantCulture, out var number) && number >= min && number <= max
            ? number.ToString(CultureInfo.InvariantCulture)
            : null);

    /// <summary>Adds a key with a closed set of values, each of which may have synonyms as a key does.</summary>
    public KeyTable Choice(string key, params string[] choices) => Add(
        [key],
        $"one of {string.Join(", ", choices).Replace("|", " or ", StringComparison.Ordinal)}",
        value => choices.Select(choice => choice.Split('|')).FirstOrDefault(names => names.Select(Setting.Fold).Contains(Setting.Fold(value)))?[0]);

    private KeyTable Add(string[] keys, string expected, Func<string, string?> read)
    {
        foreach (var key in keys)
        {
            var names = key.Split('|');
            var entry = new Entry(names[0], expected, read);
            foreach (var name in names)
            {
                _entries.Add(Setting.Fold(name), entry);
            }
        }

        return this;
    }

    private sealed record Entry(string Key, string Expected, Func<string, string?> Read);
}
