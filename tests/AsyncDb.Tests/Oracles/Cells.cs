namespace AsyncDb.Tests.Oracles;

/// <summary>Shows values with everything that equality would overlook: their type, their kind, their scale.</summary>
internal static class Cells
{
    public static string ShowRow(IEnumerable<object> cells) => $"({string.Join(", ", cells.Select(Show))})";

    private static string Show(object value) => value switch
    {
        null or DBNull => "null",
        string text => $"'{text}'",
        long number => FormattableString.Invariant($"{number}"),
        byte[] bytes => $"x'{Convert.ToHexString(bytes)}'",
        Array items => $"array{ShowRow(items.Cast<object>())}",
        DateTime or DateTimeOffset or DateOnly or TimeOnly => $"{value.GetType().Name} {value:O}",
        _ => FormattableString.Invariant($"{value.GetType().Name} {value}"),
    };
}
