namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>A column of a result, as the server describes it.</summary>
internal sealed class Field
{
    // Lengths in a modifier count a four-byte header.
    private const int Header = 4;

    private Field(ref MessageBody body)
    {
        Name = body.String();
        Table = body.UInt32();
        Number = body.Int16();
        Type = body.UInt32();
        body.Int16();
        Modifier = body.Int32();
        IsBinary = body.Int16() != 0;
        BuiltIn = BuiltInType.Find(Type);
    }

    public string Name { get; }

    /// <summary>The table that the column comes straight from, or zero.</summary>
    public uint Table { get; }

    /// <summary>Its number in that table.</summary>
    public short Number { get; }

    public uint Type { get; }

    public int Modifier { get; }

    /// <summary>What its values, or the items of its arrays, are read as. Null for those that come as text.</summary>
    public BuiltInType? BuiltIn { get; set; }

    public bool IsArray => BuiltIn is not null && BuiltIn.Id != Type;

    public bool IsBinary { get; set; }

    /// <summary>From PostgreSQL 17 on, the least and greatest intervals stand for the infinities.</summary>
    public bool HasInfiniteIntervals { get; set; }

    /// <summary>The declared digits of a number or of a second's fraction, or the declared length of a string.</summary>
    public int? Precision => Modifier < 0 ? null : (BuiltIn?.Id ?? Type) switch
    {
        Oid.Numeric => (Modifier - Header) >> 16,
        Oid.Varchar or Oid.Bpchar => Modifier - Header,
        Oid.Time or Oid.TimeTz or Oid.Timestamp or Oid.TimestampTz or Oid.Bit or Oid.Varbit => Modifier,
        Oid.Interval when (ushort)Modifier != ushort.MaxValue => (ushort)Modifier,
        _ => null,
    };

    // Eleven bits, with a sign.
    public int? Scale => Modifier >= 0 && BuiltIn?.Id == Oid.Numeric ? (Modifier - Header) << 21 >> 21 : null;

    public bool IsLike(Field other) => Type == other.Type && Modifier == other.Modifier && Name == other.Name;

    public static Field[] ReadAll(MessageBody description)
    {
        var fields = new Field[description.UInt16()];
        for (var i = 0; i < fields.Length; i++)
        {
            fields[i] = new Field(ref description);
        }

        return fields;
    }
}
