namespace AsyncDb.Sql;

/// <summary>Gives each placeholder of a script its slot, the place of its argument in the request.</summary>
internal sealed class SlotTable(string sql, bool keepsPrefixes)
{
    // PostgreSQL's protocol counts parameters in 16 bits, and SQLite's limit is lower.
    private const int MaxNumber = ushort.MaxValue;

    private Dictionary<string, int>? _slotsByName;
    private List<string>? _names;
    private bool _hasBare;
    private bool _hasNumbered;

    public int Count { get; private set; }

    public string[]? Names => _names?.ToArray();

    /// <summary>See <see cref="SqlScript.NumberSpellings"/>.</summary>
    public Dictionary<int, List<string>>? NumberSpellings { get; private set; }

    /// <summary>The first <c>@name</c> that got no slot.</summary>
    public string? UnboundName { get; private set; }

    public void NoteUnbound(Placeholder placeholder) => UnboundName ??= sql[(placeholder.Start + 1)..placeholder.End];

    public void Assign(Placeholder placeholder)
    {
        placeholder.Slot = placeholder.Kind switch
        {
            TokenKind.Question => Count,
            TokenKind.Name => SlotOfName(sql[(placeholder.Start + (keepsPrefixes ? 0 : 1))..placeholder.End]),
            _ => NumberOf(placeholder) - 1,
        };
        if (keepsPrefixes && placeholder.Kind is TokenKind.QuestionNumber or TokenKind.DollarNumber)
        {
            (NumberSpellings ??= []).TryAdd(placeholder.Slot, []);
            NumberSpellings[placeholder.Slot].Add(sql[placeholder.Start..placeholder.End]);
        }

        _hasBare |= placeholder.Kind == TokenKind.Question;
        _hasNumbered |= placeholder.Kind is TokenKind.QuestionNumber or TokenKind.DollarNumber;
        Count = Math.Max(Count, placeholder.Slot + 1);
        if (_names is not null && (_hasBare || _hasNumbered))
        {
            throw RequestException.Usage("The SQL mixes named placeholders (@name, :name) with positional ones (?, ?1, $1). Use one style.");
        }
    }

    /// <summary>Within one statement a bare <c>?</c> follows the highest number so far. Across several, readers would disagree.</summary>
    public void RefuseMixedNumbering()
    {
        if (_hasBare && _hasNumbered)
        {
            throw RequestException.Usage("The script mixes ? with numbered placeholders (?1, $1), so the order of its arguments is unclear. Use one style.");
        }
    }

    private int SlotOfName(string name)
    {
        _slotsByName ??= [];
        _names ??= [];
        if (_slotsByName.TryAdd(name, _names.Count))
        {
            _names.Add(name);
        }

        return _slotsByName[name];
    }

    private int NumberOf(Placeholder placeholder)
    {
        var number = 0;
        for (var i = placeholder.Start + 1; i < placeholder.End && number <= MaxNumber; i++)
        {
            number = (number * 10) + (sql[i] - '0');
        }

        return number is > 0 and <= MaxNumber
            ? number
            : throw RequestException.Usage($"The placeholder at character {placeholder.Start + 1} must have a number from 1 to {MaxNumber}.");
    }
}
