using AsyncDb.Protocol;
using AsyncDb.Values;

namespace AsyncDb.Ado.Reading;

/// <summary>The type of a SQLite column. Each cell has its own, so it is told from the cells and the declared type together.</summary>
internal static class SqliteTypes
{
    public static Type? Of(EncodedValue cell) =>
        cell.TryGetInt64(out _) ? typeof(long)
        : cell.TryGetUtf8(out _) ? typeof(string)
        : cell.TryGetDouble(out _) ? typeof(double)
        : cell.IsNull ? null
        : typeof(byte[]);

    public static string NameOf(string declared, Type? cell) =>
        declared.Length > 0 ? declared.Split('(')[0]
        : cell == typeof(long) ? "INTEGER"
        : cell == typeof(double) ? "REAL"
        : cell == typeof(string) ? "TEXT"
        : "BLOB";

    /// <summary>The type for a column that shows no value. As in the driver, numeric affinity counts as text.</summary>
    public static Type OfDeclared(string declared) => Affinity(declared) ?? (declared.Length == 0 ? typeof(byte[]) : typeof(string));

    /// <summary>Whether the column holds both integers and reals, or is likely to. A mapper would choose one and fail on the other.</summary>
    public static bool MixesNumbers(ResultFeed feed, int column)
    {
        var first = feed.Current!;
        var declared = first.Shape.Columns[column].DatabaseType;
        if ((first.End != ChunkEnd.Nothing && first.RowCount < 2) || Affinity(declared) is not null)
        {
            return false;
        }

        var (integers, reals, isWhole) = (false, false, false);
        foreach (var chunk in feed.AtHand())
        {
            isWhole = chunk.End != ChunkEnd.Nothing;
            for (var row = 0; row < chunk.RowCount; row++)
            {
                var cell = chunk[row].Cell(column);
                (integers, reals) = (integers || cell.TryGetInt64(out _), reals || cell.TryGetDouble(out _));
            }
        }

        return (integers && reals) || (!isWhole && (Has(declared, "num") || Has(declared, "dec") || Has(declared, "money")));
    }

    /// <summary>One type for all the rows.</summary>
    public static Type OfAll(ResultFeed feed, int column)
    {
        var types = feed.AtHand().SelectMany(chunk => Enumerable.Range(0, chunk.RowCount).Select(row => Of(chunk[row].Cell(column)))).OfType<Type>().Distinct().ToList();
        return types.Count > 1 || MixesNumbers(feed, column) ? typeof(object) : types is [var only] ? only : OfDeclared(feed.Current!.Shape.Columns[column].DatabaseType);
    }

    /// <summary>A type that loses none of the values at hand, for a column that may mix them. Null for any other column.</summary>
    public static Type? ForTable(ResultFeed feed, int column)
    {
        const long LargestExact = 1L << 53;
        if (Affinity(feed.Current!.Shape.Columns[column].DatabaseType) is not null)
        {
            return null;
        }

        var cells = feed.AtHand().SelectMany(chunk => Enumerable.Range(0, chunk.RowCount).Select(row => chunk[row].Cell(column)));
        var areReals = cells.All(cell => cell.IsNull || cell.TryGetDouble(out _) || (cell.TryGetInt64(out var integer) && integer is >= -LargestExact and <= LargestExact));
        return areReals && MixesNumbers(feed, column) ? typeof(double) : OfAll(feed, column);
    }

    // SQLite's rules, in their order. Null for a column that stores integers and reals side by side.
    private static Type? Affinity(string declared) =>
        Has(declared, "int") ? typeof(long)
        : Has(declared, "char") || Has(declared, "clob") || Has(declared, "text") ? typeof(string)
        : Has(declared, "blob") ? typeof(byte[])
        : Has(declared, "real") || Has(declared, "floa") || Has(declared, "doub") ? typeof(double)
        : null;

    private static bool Has(string declared, string part) => declared.Contains(part, StringComparison.OrdinalIgnoreCase);
}
