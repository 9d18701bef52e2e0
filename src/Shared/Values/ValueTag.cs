namespace AsyncDb.Values;

/// <summary>
/// Names a type that MessagePack lacks, as an extension type; and, as the first item of a MessagePack array, says what
/// that array stands for: an array of the tagged type, or one of the last three.
/// </summary>
internal enum ValueTag : sbyte
{
    Object,
    Boolean,
    SByte,
    Byte,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Single,
    Double,
    String,
    Bytes,
    Char,
    Decimal,
    BigInteger,
    Guid,
    DateTime,
    DateTimeOffset,
    DateOnly,
    TimeOnly,
    TimeSpan,

    Named,
    Typed,
    Dictionary,

    /// <summary>Added to an element's tag for an array of its nullable form.</summary>
    Nullable = 32,
}
