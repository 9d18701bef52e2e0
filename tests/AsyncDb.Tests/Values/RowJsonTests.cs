using System.Numerics;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace AsyncDb.Tests.Values;

[Parallelizable]
internal sealed partial class RowJsonTests
{
    private static readonly JsonSerializerOptions CamelKeys = new() { DictionaryKeyPolicy = JsonNamingPolicy.CamelCase };

    private static readonly object[] Cells =
    [
        null, "é\"<", true, 'c', long.MinValue, ulong.MaxValue, -1, (short)2, (sbyte)-3, (byte)4, (ushort)5, 6u, 0.1, 0.1f, 1.50m, Guid.NewGuid(),
        new DateTime(2020, 1, 2, 3, 4, 5, DateTimeKind.Utc), new DateTime(2020, 1, 2, 3, 4, 5, 6), new DateTimeOffset(2020, 1, 2, 3, 4, 5, TimeSpan.FromHours(2)),
        new DateOnly(1, 2, 3), new TimeOnly(1, 2), new TimeOnly(1, 2, 3, 4), -new TimeSpan(1, 2, 3, 4, 5), new byte[] { 0, 255 }, new sbyte[] { -1 },
        new int?[] { 1, null }, new[] { new[] { "a" }, [] }, new Dictionary<string, object> { ["key"] = 1 },
    ];

    [Test]
    public void Each_cell_is_written_as_the_serializer_writes_its_type_even_with_no_metadata_for_it()
    {
        var rows = DbResult.FromRows(["v"], Cells.Select(cell => new[] { cell })).Rows;
        var expected = JsonSerializer.Serialize(Cells.Select(cell => new { v = cell }));

        Assert.That(JsonSerializer.Serialize(rows), Is.EqualTo(expected));
        Assert.That(JsonSerializer.Serialize(rows, OnlyRows.Default.IReadOnlyListDbRow), Is.EqualTo(expected));
    }

    [Test]
    public void No_cell_is_lost_or_refused()
    {
        var row = DbResult.FromRows(["Id", "Id", "Large"], [[double.NaN, float.NegativeInfinity, BigInteger.Pow(10, 30)]]).Rows[0];

        Assert.That(JsonSerializer.Serialize(row, CamelKeys), Is.EqualTo("""{"id":"NaN","id":"-Infinity","large":1000000000000000000000000000000}"""));
        Assert.That(JsonSerializer.Serialize(default(DbRow)), Is.EqualTo("{}"));
        Assert.Throws<NotSupportedException>(() => JsonSerializer.Deserialize<DbRow>("{}"));
    }

    [JsonSerializable(typeof(IReadOnlyList<DbRow>))]
    private sealed partial class OnlyRows : JsonSerializerContext;
}
