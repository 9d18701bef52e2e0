using AsyncDb.Worker.Requests;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>A statement that the server has described, for one combination of argument types.</summary>
internal sealed class PreparedStatement
{
    public required string Sql { get; init; }

    /// <summary>Its name on the server, if it is cached.</summary>
    public required string Name { get; init; }

    /// <summary>The types of the arguments that it was prepared for.</summary>
    public required uint[] ArgumentTypes { get; init; }

    /// <summary>The types to tell the server, with zero for those that it infers.</summary>
    public required uint[] DeclaredTypes { get; init; }

    /// <summary>The server took the types that are tried first.</summary>
    public required bool IsFirstGuess { get; init; }

    /// <summary>Where a list took its type from its place, which must be asked for before each run: the types to ask with.</summary>
    public required uint[]? TypesToConfirm { get; init; }

    /// <summary>Null where the statement gives no rows.</summary>
    public required Field[]? Fields { get; init; }

    public required ColumnSet Columns { get; init; }

    /// <summary>See <see cref="QueryWords.IsPlain"/>.</summary>
    public required bool IsPlainQuery { get; init; }

    /// <summary>The name of its witness, if it is a <see cref="PlainWrite"/> that may keep its plan.</summary>
    public required string? Witness { get; init; }

    public SharingCheck? Sharing { get; set; }

    /// <summary>The same SQL, prepared for other types.</summary>
    public PreparedStatement? NextVariant { get; set; }

    public LinkedListNode<PreparedStatement>? PlaceInCache { get; set; }

    /// <summary>Its last run was short, so other requests may be sent behind it.</summary>
    public bool WasQuick { get; set; }

    public bool IsFor(ReadOnlySpan<uint> types) => types.SequenceEqual(ArgumentTypes);

    /// <summary>
    /// Without rows there is nothing to describe, and the first guess can be tried for other types too. Otherwise n nullable
    /// columns would make 2^n variants.
    /// </summary>
    public bool CanStandIn(ReadOnlySpan<uint> types) =>
        Fields is null && IsFirstGuess && TypesToConfirm is null && types.Length == ArgumentTypes.Length && !types.Contains(Oid.AnyArray);

    public uint[] DeclaredTypesFor(uint[] types) => IsFor(types) ? DeclaredTypes : TypeGuesses.First(types);
}
