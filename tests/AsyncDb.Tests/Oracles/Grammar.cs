using System.Text.RegularExpressions;

namespace AsyncDb.Tests.Oracles;

/// <summary>
/// Draws statements. A name in angle brackets stands for one of its rule's alternatives, or for a placeholder with one of its
/// values. An alternative that is listed twice is twice as likely.
/// </summary>
/// <param name="repeatPercent">How often a recent text comes again, with new arguments, to meet a statement cache.</param>
internal sealed partial class Grammar(
    Random random, Dictionary<string, string[]> rules, Dictionary<string, object[]> values, int repeatPercent)
{
    private const int RecentTexts = 8;

    private readonly Dictionary<string, List<string>> _drawn = [];
    private Dictionary<string, string[]> _inUse;

    /// <summary>Keeps a few alternatives of most rules until the next call, so that rare ones meet each other.</summary>
    public void Refocus() => _inUse = rules.ToDictionary(
        rule => rule.Key,
        rule => random.OneIn(3) ? rule.Value : random.GetItems(rule.Value, random.Next(2, 6)));

    public Sql Draw(string symbol) => DrawRows(symbol, 1)[0];

    /// <summary>One text, with several rows of arguments.</summary>
    public Sql[] DrawRows(string symbol, int count)
    {
        _drawn.TryAdd(symbol, []);
        var drawn = _drawn[symbol];
        var repeats = drawn.Count > 0 && random.Next(100) < repeatPercent;
        if (!repeats)
        {
            drawn.Add(Expand(symbol).Trim());
        }

        var template = repeats ? drawn[^random.Next(1, Math.Min(drawn.Count, RecentTexts) + 1)] : drawn[^1];
        return [.. Enumerable.Range(0, count).Select(_ => Fill(symbol, template))];
    }

    [GeneratedRegex("<([a-z_]+)>")]
    private static partial Regex Name();

    private string Expand(string symbol) =>
        Name().Replace(random.Pick((_inUse ?? rules)[symbol]), name => values.ContainsKey(name.Groups[1].Value) ? name.Value : Expand(name.Groups[1].Value));

    private Sql Fill(string symbol, string template)
    {
        var places = Name().Matches(template).Select(name => name.Groups[1].Value);
        return new(symbol, Name().Replace(template, "?"), [.. places.Select(place => new Argument(place, random.Pick(values[place])))]);
    }
}
