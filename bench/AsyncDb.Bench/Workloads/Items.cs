using System.Data.Common;

namespace AsyncDb.Bench.Workloads;

/// <summary>The table of five columns that the workloads read, and the sum that touches each of its cells.</summary>
internal static class Items
{
    public const string Columns = "(id integer primary key, name text, price double precision, stock integer, note text)";

    public static string Fill(int rows) =>
        $"with recursive n(i) as (select 1 union all select i + 1 from n where i < {rows}) " +
        "insert into item select i, 'item ' || i, i * 0.25, i % 1000, 'a note about item number ' || i from n";

    /// <summary>Keys in an order that defeats caches. The Perl peer has the same formula.</summary>
    public static long Key(int operation, int rows) => (operation * 7919L % rows) + 1;

    public static long Sum(DbResult result)
    {
        long sum = 0;
        for (var row = 0; row < result.Rows.Count; row++)
        {
            sum += Sum(result.Rows[row]);
        }

        return sum;
    }

    public static long Sum(DbRow row) => row.Count switch
    {
        1 => row.Get<long>(0),
        2 => row.Get<long>(0) + row.Get<byte[]>(1).Length,
        _ => row.Get<long>(0) + row.Get<string>(1).Length + (long)row.Get<double>(2) + row.Get<long>(3) + row.Get<string>(4).Length,
    };

    public static long Sum(DbDataReader row) => row.FieldCount switch
    {
        1 => row.GetInt64(0),
        2 => row.GetInt64(0) + row.GetFieldValue<byte[]>(1).Length,
        _ => row.GetInt64(0) + row.GetString(1).Length + (long)row.GetDouble(2) + row.GetInt64(3) + row.GetString(4).Length,
    };
}
