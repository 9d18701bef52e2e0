using AsyncDb.Values;

namespace AsyncDb.Results;

/// <summary>Which column of a result fills which parameter or member of a type.</summary>
internal sealed class RowPlan
{
    private const int NoColumn = -1;

    // From the closest match of a column's name with a member's to the loosest.
    private static readonly Func<string, string, bool>[] Likenesses =
    [
        string.Equals,
        StringComparer.OrdinalIgnoreCase.Equals,
        static (column, member) => WithoutUnderscores(column).Equals(WithoutUnderscores(member), StringComparison.OrdinalIgnoreCase),
    ];

    private readonly RowType _type;
    private readonly ResultShape _shape;
    private readonly RowConstructor _constructor;
    private readonly int[] _argumentColumns;
    private readonly (RowMember Member, int Column)[] _members;
    private readonly RowPlan? _rest;

    /// <exception cref="InvalidOperationException">The columns do not fit the type.</exception>
    public RowPlan(RowType type, ResultShape shape, int firstColumn = 0)
    {
        _type = type;
        _shape = shape;
        _constructor = type.IsTuple ? type.Constructors[0] : ChooseConstructor();
        var parameters = _constructor.Parameters;
        _argumentColumns = type.IsTuple ? [.. Enumerable.Range(firstColumn, parameters.Length)] : Assign(parameters);
        _rest = type.Rest is null ? null : new RowPlan(type.Rest, shape, _argumentColumns[^1]);
        _members = [.. MembersToSet()];
        if (type.IsTuple && _argumentColumns[^1] >= shape.Count)
        {
            throw Mismatch($"There is no column for item {shape.Count + 1} of the tuple.");
        }

        if (_members.Length == 0 && Array.TrueForAll(_argumentColumns, static column => column == NoColumn))
        {
            throw Mismatch($"No column has the name of a public property, field or constructor parameter of {type.Name}.");
        }
    }

    public object Read(DbRow row)
    {
        var made = _constructor.Make(this, row);
        foreach (var (member, column) in _members)
        {
            member.Set!(made, Cell(row, column, member));
        }

        return made;
    }

    public T Argument<T>(DbRow row, int index) =>
        _argumentColumns[index] != NoColumn && row.TryGetPlain<T>(_argumentColumns[index], out var plain) ? plain
        : BoxedArgument(row, index) is { } boxed ? (T)boxed
        : default!;

    public object? BoxedArgument(DbRow row, int index) =>
        _rest is not null && index == _argumentColumns.Length - 1 ? _rest.Read(row)
        : _argumentColumns[index] == NoColumn ? _constructor.Parameters[index].Default
        : Cell(row, _argumentColumns[index], _constructor.Parameters[index]);

    private static string WithoutUnderscores(string name) => name.Replace("_", "", StringComparison.Ordinal);

    private static string NameOf(Type type) => (Nullable.GetUnderlyingType(type) ?? type).Name;

    private object? Cell(DbRow row, int column, RowMember member)
    {
        var value = row[column];
        if (value?.GetType() == member.Type)
        {
            return value;
        }

        if ((value is not null || member.AllowsNull) && ValueConverter.TryConvert(value, member.Type, out var converted))
        {
            return converted;
        }

        var target = $"{(_type.IsTuple ? $"item {column + 1} of the tuple" : $"{_type.Name}.{member.Name}")} ({NameOf(member.Type)})";
        throw new InvalidCastException(value is null
            ? $"Column '{_shape.Columns[column].Name}' is NULL, which {target} cannot hold. Make it nullable, or use coalesce in the SQL."
            : $"Column '{_shape.Columns[column].Name}' holds a {value.GetType().Name} that does not convert to {target} without loss.");
    }

    /// <summary>Of those that lack nothing, the one that takes the most columns.</summary>
    private RowConstructor ChooseConstructor()
    {
        var ranked = _type.Constructors
            .Select(constructor => (Constructor: constructor, Rank: (
                Lacking: Lacking(constructor).Count(),
                Filled: -constructor.Parameters.Count(parameter => ColumnsOf(parameter, constructor.Parameters).Length > 0),
                All: constructor.Parameters.Length)))
            .OrderBy(candidate => candidate.Rank)
            .ToArray();
        return ranked switch
        {
            [] => throw new InvalidOperationException($"A row cannot become a {_type.Name}, which is abstract or has no public constructor."),
            [{ Rank.Lacking: > 0 } best, ..] => throw Mismatch(
                $"There is no column for the parameter '{Lacking(best.Constructor).First().Name}' of {_type.Name}'s constructor."),
            [var best, var next, ..] when best.Rank == next.Rank => throw Mismatch($"Two constructors of {_type.Name} fit the columns equally well."),
            [var best, ..] => best.Constructor,
        };
    }

    private IEnumerable<(RowMember, int)> MembersToSet()
    {
        foreach (var (member, column) in _type.Members.Zip(Assign(_type.Members)))
        {
            var isRequired = member.IsRequired && !_constructor.SetsRequiredMembers;
            if (column == NoColumn && isRequired)
            {
                throw Mismatch($"There is no column for the required member {_type.Name}.{member.Name}.");
            }

            // What the constructor has made of a column stays.
            if (column != NoColumn && (isRequired || !_argumentColumns.Contains(column)))
            {
                yield return member.Set is not null ? (member, column) : throw Mismatch(
                    $"Column '{_shape.Columns[column].Name}' cannot fill {_type.Name}.{member.Name}, which is read-only. Give it a setter or a constructor parameter.");
            }
        }
    }

    private IEnumerable<RowMember> Lacking(RowConstructor constructor) =>
        constructor.Parameters.Where(parameter => parameter.IsRequired && ColumnsOf(parameter, constructor.Parameters).Length == 0);

    /// <summary>For each member a column of its own, or none.</summary>
    private int[] Assign(RowMember[] members)
    {
        var columns = new int[members.Length];
        for (var index = 0; index < members.Length; index++)
        {
            var name = members[index].Name;
            columns[index] = ColumnsOf(members[index], members) switch
            {
                [] => NoColumn,
                [var only] when Array.IndexOf(columns, only, 0, index) is >= 0 and var rival => throw Mismatch(
                    $"Column '{_shape.Columns[only].Name}' could fill {_type.Name}.{members[rival].Name} or {name}. Give it the exact name with 'as'."),
                [var only] => only,
                _ => throw Mismatch($"More than one column could fill {_type.Name}.{name}. Rename the others with 'as'."),
            };
        }

        return columns;
    }

    /// <summary>The columns that match it best, leaving out those that match one of its peers better.</summary>
    private int[] ColumnsOf(RowMember member, RowMember[] peers)
    {
        bool Fits(string column, int likeness) =>
            Likenesses[likeness](column, member.Name)
            && !Likenesses.Take(likeness).Any(isCloser => Array.Exists(peers, peer => isCloser(column, peer.Name)));

        return Enumerable.Range(0, Likenesses.Length)
            .Select(likeness => Enumerable.Range(0, _shape.Count).Where(column => Fits(_shape.Columns[column].Name, likeness)).ToArray())
            .FirstOrDefault(static columns => columns.Length > 0, []);
    }

    private InvalidOperationException Mismatch(string fault) =>
        new($"{fault} The result has: {string.Join(", ", _shape.Columns.Select(static column => column.Name))}.");
}
