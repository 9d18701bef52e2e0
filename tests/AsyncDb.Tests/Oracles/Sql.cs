namespace AsyncDb.Tests.Oracles;

/// <summary>One statement with <c>?</c> placeholders.</summary>
/// <param name="Symbol">The grammar's rule that it was drawn from.</param>
internal sealed record Sql(string Symbol, string Text, params Argument[] Arguments)
{
    public bool IsRead => Symbol.EndsWith("read", StringComparison.Ordinal);

    public bool IsWrite => Symbol.EndsWith("write", StringComparison.Ordinal);

    public object[] Values => [.. Arguments.Select(argument => argument.Value)];

    public static Sql Command(string text) => new("command", text);

    /// <summary>The text with placeholders that count from 1, each behind <paramref name="prefix"/>.</summary>
    public string Numbered(string prefix) =>
        string.Concat(Text.Split('?').Select((part, index) => index == 0 ? part : $"{prefix}{index}{part}"));

    public override string ToString() => Arguments.Length == 0 ? Text : $"{Text} with {Cells.ShowRow(Values)}";
}

/// <param name="Symbol">The grammar's list of values that it was drawn from.</param>
internal sealed record Argument(string Symbol, object Value);
