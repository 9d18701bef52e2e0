using System.Globalization;
using AsyncDb.Sql;
using AsyncDb.Values;

namespace AsyncDb.Worker.Drivers;

/// <summary>One list of arguments, still encoded, arranged by the slots of a script. Reused from request to request.</summary>
internal sealed class Arguments
{
    private EncodedValue[] _values = new EncodedValue[16];
    private int _count;
    private string[]? _slotNames;

    public int Length => _count;

    public EncodedValue this[int slot] => _values[slot];

    public static ArgumentStyle StyleOf(byte[] bytes, int offset)
    {
        new EncodedValue(bytes, offset).TryGetInt64(out var count);
        return count == 0 ? ArgumentStyle.None
            : new EncodedValue(bytes, EncodedValue.Skip(bytes, offset)).IsNamed ? ArgumentStyle.Named
            : ArgumentStyle.Positional;
    }

    /// <summary>Names a slot in an error, as in "Argument 2" or "Argument 'id'".</summary>
    public string Describe(int slot) => _slotNames is null ? $"Argument {(slot + 1).ToString(CultureInfo.InvariantCulture)}" : $"Argument '{_slotNames[slot]}'";

    /// <summary>Reads the list at <paramref name="offset"/>, and returns where it ends.</summary>
    public int Load(byte[] bytes, int offset)
    {
        new EncodedValue(bytes, offset).TryGetInt64(out var count);
        if (count > _values.Length)
        {
            _values = new EncodedValue[count];
        }

        _count = (int)count;
        _slotNames = null;
        offset = EncodedValue.Skip(bytes, offset);
        for (var index = 0; index < _count; index++)
        {
            _values[index] = new EncodedValue(bytes, offset);
            offset = EncodedValue.Skip(bytes, offset);
        }

        return offset;
    }

    /// <summary>Lets go of the request's bytes, which may be many.</summary>
    public void Clear() => _values.AsSpan(0, _count).Clear();

    /// <summary>Arranges what was loaded for <paramref name="script"/>, or says why it does not fit.</summary>
    public void Match(SqlScript script, bool allowUnused)
    {
        var named = 0;
        foreach (var value in _values.AsSpan(0, _count))
        {
            named += value.IsNamed ? 1 : 0;
        }

        if (named > 0)
        {
            MatchNames(script, allowUnused, named);
            return;
        }

        script.RefuseUnboundName();
        if (_count < script.SlotCount || (_count > script.SlotCount && !allowUnused))
        {
            throw RequestException.Usage($"The SQL takes {Count(script.SlotCount)}, and the call gave {_count}.");
        }
    }

    private static string Count(int count) => count == 1 ? "1 argument" : $"{count} arguments";

    private void MatchNames(SqlScript script, bool allowUnused, int named)
    {
        if (named < _count)
        {
            throw RequestException.Usage("Some arguments are NamedArg and some are not. Name all of them, or none.");
        }

        if (script.SlotNames is null && script.SlotCount > 0)
        {
            throw RequestException.Usage("The arguments are NamedArg, but the SQL's placeholders are positional. Write them as @name or :name.");
        }

        var given = new Dictionary<string, EncodedValue>(_count, StringComparer.Ordinal);
        foreach (var argument in _values.AsSpan(0, _count))
        {
            var (name, value) = argument.SplitNamed();
            name = name.TrimStart('@', ':', '$');
            if (!given.TryAdd(name, value))
            {
                throw RequestException.Usage($"The argument '{name}' was given twice.");
            }
        }

        var names = script.SlotNames ?? [];
        var unused = allowUnused ? null : new HashSet<string>(given.Keys, StringComparer.Ordinal);
        _values = _values.Length >= names.Length ? _values : new EncodedValue[names.Length];
        _count = Math.Max(_count, names.Length);
        for (var slot = 0; slot < names.Length; slot++)
        {
            var name = given.ContainsKey(names[slot]) ? names[slot] : FindIgnoringCase(given, names[slot]);
            _values[slot] = given[name];
            unused?.Remove(name);
        }

        _slotNames = names;
        if (unused is { Count: > 0 })
        {
            throw RequestException.Usage($"The SQL has no placeholder for the argument '{unused.First()}'.");
        }
    }

    private static string FindIgnoringCase(Dictionary<string, EncodedValue> given, string name) =>
        given.Keys.FirstOrDefault(key => key.Equals(name, StringComparison.OrdinalIgnoreCase))
        ?? throw RequestException.Usage($"No argument was given for the placeholder '{name}'.");
}
