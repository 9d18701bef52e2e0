using System.Diagnostics.CodeAnalysis;

namespace AsyncDb.Results;

/// <summary>Turns rows into <typeparamref name="T"/>.</summary>
internal static class RowReader<[DynamicallyAccessedMembers(RowType.Used)] T>
{
    private static readonly bool IsScalar = RowType.IsScalar(Nullable.GetUnderlyingType(typeof(T)) ?? typeof(T));
    private static readonly bool IsRow = typeof(T) == typeof(DbRow) || typeof(T) == typeof(DbRow?);

    private static RowType? _type;

    /// <exception cref="InvalidOperationException">The columns do not fit the type.</exception>
    public static Func<DbRow, T> For(ResultShape shape)
    {
        if (shape.LastReader is not Func<DbRow, T> known || known.GetType() != typeof(Func<DbRow, T>))
        {
            shape.LastReader = known = Make(shape);
        }

        return known;
    }

    /// <summary>The rows of every statement of a script. Columns that do not fit are an error with no rows too.</summary>
    public static List<T> ReadAll(DbResult first)
    {
        var all = new List<T>(first.Rows.Count);
        for (var result = first; result is not null; result = result.Next)
        {
            if (result.Shape.Count > 0)
            {
                var read = For(result.Shape);
                foreach (var row in result.Rows)
                {
                    all.Add(read(row));
                }
            }
        }

        return all;
    }

    private static Func<DbRow, T> Make(ResultShape shape)
    {
        if (IsScalar || IsRow)
        {
            return IsRow ? static row => (T)(object)row : static row => row.Get<T>(0);
        }

        var plan = new RowPlan(_type ??= new RowType(Nullable.GetUnderlyingType(typeof(T)) ?? typeof(T)), shape);
        return row => (T)plan.Read(row);
    }
}
