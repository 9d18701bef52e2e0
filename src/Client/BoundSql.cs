using System.Runtime.CompilerServices;
using AsyncDb.Requests;
using AsyncDb.Sql;

namespace AsyncDb;

/// <summary>
/// SQL from an interpolated string, such as <c>$"select name from person where id = {id}"</c>. What a hole holds is sent as an
/// argument, and never becomes SQL. The exceptions are <see cref="Name"/>, <see cref="List"/>, <see cref="Raw"/>, and another
/// <see cref="BoundSql"/>. The default value is empty.
/// </summary>
[InterpolatedStringHandler]
public struct BoundSql
{
    private List<SqlPiece>? _pieces;

    /// <summary>Called by the compiler.</summary>
    /// <param name="literalLength">The length of the text outside the holes.</param>
    /// <param name="formattedCount">The number of holes.</param>
    public BoundSql(int literalLength, int formattedCount) => _pieces = new(literalLength == 0 ? formattedCount : (2 * formattedCount) + 1);

    private BoundSql(SqlPiece piece) => _pieces = [piece];

    /// <summary>Joins two, with nothing between them.</summary>
    /// <param name="left">The first part.</param>
    /// <param name="right">The second part.</param>
    public static BoundSql operator +(BoundSql left, BoundSql right) => $"{left}{right}";

    /// <summary>The name of a table, column or the like, quoted for the database in use. A dot in it is part of the name.</summary>
    /// <param name="identifier">The name. PostgreSQL takes its case as given.</param>
    /// <exception cref="ArgumentException">It is empty, or has a NUL character.</exception>
    public static BoundSql Name(string identifier)
    {
        ArgumentException.ThrowIfNullOrEmpty(identifier);
        return identifier.Contains('\0')
            ? throw new ArgumentException("A name cannot have a NUL character.", nameof(identifier))
            : new(new SqlPiece(HoleKind.Name, identifier));
    }

    /// <summary>Arguments in parentheses, for <c>in</c> and <c>not in</c>. Nothing is in an empty list.</summary>
    /// <typeparam name="T">The type of the items.</typeparam>
    /// <param name="items">The values, which are read now. An item may be a <see cref="BoundSql"/>, such as a row of values.</param>
    /// <exception cref="ArgumentException">It is a string.</exception>
    public static BoundSql List<T>(IEnumerable<T> items)
    {
        ArgumentNullException.ThrowIfNull(items);
        var values = items is string
            ? throw new ArgumentException("A string is one value. Split it into a list, or put it in a hole by itself.", nameof(items))
            : items.Select(static item => (object?)item).ToArray();
        if (!Array.Exists(values, static value => value is BoundSql))
        {
            return new(new SqlPiece(HoleKind.List, values));
        }

        var list = new BoundSql(new SqlPiece(Hole: null, "(") { VariesInLength = true });
        for (var index = 0; index < values.Length; index++)
        {
            list.AppendFormatted(values[index]);
            list.AppendLiteral(index < values.Length - 1 ? ", " : ")");
        }

        return list;
    }

    /// <summary>Text that becomes SQL as it is. Never pass text that came from a user.</summary>
    /// <param name="sql">The text.</param>
    public static BoundSql Raw(string sql) => new(new SqlPiece(Hole: null, sql ?? throw new ArgumentNullException(nameof(sql))));

    /// <summary>Called by the compiler, for the text between holes.</summary>
    /// <param name="sql">The text.</param>
    public void AppendLiteral(string sql) => (_pieces ??= []).Add(new SqlPiece(Hole: null, sql ?? throw new ArgumentNullException(nameof(sql))));

    /// <summary>Called by the compiler, for a hole.</summary>
    /// <param name="value">What the hole holds.</param>
    public void AppendFormatted(object? value)
    {
        // An overload for BoundSql would turn a value such as {$"%{part}%"} into SQL.
        _pieces ??= [];
        if (value is BoundSql nested)
        {
            _pieces.AddRange(nested._pieces ?? []);
        }
        else
        {
            _pieces.Add(SqlPiece.OfValue(value));
        }
    }

    /// <summary>Gives what any other request takes, such as a step of a batch: <c>var (sql, args) = bound;</c></summary>
    /// <param name="sql">The statement. Set its options by <c>with</c>, and pass it on whole, not its text alone.</param>
    /// <param name="args">Its arguments.</param>
    public readonly void Deconstruct(out Statement sql, out object?[] args) => (sql, args) = SqlPieces.Join(_pieces ?? []);
}
