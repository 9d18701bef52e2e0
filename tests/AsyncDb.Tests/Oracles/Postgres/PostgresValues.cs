namespace AsyncDb.Tests.Oracles;

/// <summary>Arguments by family. One placeholder gets several types of its family in turn, and now and then a stranger.</summary>
internal static class PostgresValues
{
    /// <summary>The name of the places whose type the SQL leaves open, where a string or a null is <c>text</c>.</summary>
    public const string Open = "open";

    private static readonly DateTime Noon = new(2024, 3, 4, 12, 30, 0, 250, DateTimeKind.Unspecified);
    private static readonly DateTime UtcNight = new(2023, 12, 31, 23, 15, 0, DateTimeKind.Utc);
    private static readonly Guid Id = new("0b1d4f6e-22aa-4c57-9e0d-7f3a5c8e1b90");

    private static readonly object[] Numbers =
        [(short)3, 7, -12, 70_000, 5L, 16_777_217L, 5_000_000_000L, 0.1f, 2.5f, 0.1, 98765.4321, 2.50m, 7654321.125m, "42", "007", "1.50", null, null, null];

    private static readonly object[] Moments =
    [
        Noon, UtcNight, new DateTimeOffset(UtcNight), new DateOnly(2024, 2, 29), DateTime.MaxValue,
        "2024-05-06 07:08", "03/04/2024", "2024-05-06 07:08+02", null, null,
    ];

    private static readonly object[] Words =
        ["red", "blue", "red ", "", "true", "12", """{"x": 1}""", "it's é😀\\", Id.ToString(), 'r', Id, true, "a\\b"u8.ToArray(), new TimeSpan(-1, 2, 3, 4), null, null];

    private static readonly object[] Lists =
    [
        new[] { 1, 2, 3 }, new[] { 7L, 5L }, new int?[] { 4, null }, Array.Empty<int>(), new[] { 2.50m, 0.1m }, new[] { 0.1, 2.5 },
        new[] { "red", "blue" }, new[] { "007", "42" }, new[] { "a,\"b\\", null, "NULL" }, Array.Empty<string>(), new[] { UtcNight }, "{1,2}", null,
    ];

    public static Dictionary<string, object[]> All { get; } = new()
    {
        ["key"] = [1, 2, 3, 4, 5, 6, 1L, 2L, (short)3, 4m, "5", "6"],
        ["number"] = [.. Numbers, .. Numbers, "red", true, Lists[0], Lists[7]],
        ["moment"] = [.. Moments, .. Moments, 7, new TimeOnly(1, 2, 3)],
        ["word"] = [.. Words, .. Words, 7, 2.5, Noon, Lists[6], Lists[9]],
        ["list"] = Lists,
        [Open] = [.. Numbers, .. Moments, .. Words, .. Lists],
    };
}
