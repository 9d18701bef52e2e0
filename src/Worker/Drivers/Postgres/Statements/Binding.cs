using AsyncDb.Sql;
using AsyncDb.Values;
using MessagePack;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>A statement's arguments in the order of its parameters, with their types. It outlasts the list that it was made from.</summary>
internal sealed class Binding
{
    private readonly EncodedValue[] _values;
    private MoneyText?[]? _money;

    private Binding(int count) => (_values, Types) = (new EncodedValue[count], new uint[count]);

    public uint[] Types { get; }

    /// <summary>Null if an argument needs an answer from the server, which may not be asked now.</summary>
    public static Binding? Of(SqlStatement statement, Arguments arguments, TypeCatalog catalog, bool mayAsk)
    {
        if (statement.Slots.Length > ushort.MaxValue)
        {
            throw RequestException.Limit($"PostgreSQL takes at most {ushort.MaxValue} arguments for a statement. Pass an array, or use ExecManyAsync.");
        }

        var binding = new Binding(statement.Slots.Length);
        for (var i = 0; i < statement.Slots.Length; i++)
        {
            var value = binding._values[i] = arguments[statement.Slots[i]];
            try
            {
                if (TypeOf(value, catalog, mayAsk) is not { } type)
                {
                    return null;
                }

                binding.Types[i] = type;
                if (catalog.HoldsMoney(type))
                {
                    if ((mayAsk ? catalog.AskMoney() : catalog.Money) is not { } money)
                    {
                        return null;
                    }

                    (binding._money ??= new MoneyText?[binding.Types.Length])[i] = money;
                }
            }
            catch (RequestException refusal)
            {
                throw Named(refusal, arguments.Describe(statement.Slots[i]));
            }
        }

        return binding;
    }

    public Redactor? CreateRedactor() => _values.Length > 0 ? new Redactor(_values) : null;

    /// <summary>Binds the server's statement <paramref name="name"/>, or leaves the output as it was and throws for a value that cannot be stored.</summary>
    public void Write(MessageWriter output, string name, PreparedStatement prepared, SqlStatement statement, Arguments arguments)
    {
        var (mark, index) = (output.Length, 0);
        try
        {
            var start = output.Begin('B');
            output.Byte('\0');
            output.CString(name);
            output.Int16(Types.Length);
            foreach (var type in Types)
            {
                output.Int16(type == Oid.Bytea ? 1 : 0);
            }

            output.Int16(Types.Length);
            for (; index < Types.Length; index++)
            {
                WriteValue(output, _values[index], Types[index], _money?[index]);
            }

            output.Int16(prepared.Fields?.Length ?? 0);
            foreach (var field in prepared.Fields ?? [])
            {
                output.Int16(field.IsBinary ? 1 : 0);
            }

            output.End(start);
        }
        catch (Exception failure)
        {
            output.Length = mark;
            if (failure is RequestException refusal && index < Types.Length)
            {
                throw Named(refusal, arguments.Describe(statement.Slots[index]));
            }

            throw;
        }
    }

    private static RequestException Named(RequestException refusal, string name) =>
        new(refusal.Error with { Message = $"{name} cannot be stored. {refusal.Message}" });

    private static uint? TypeOf(EncodedValue value, TypeCatalog catalog, bool mayAsk)
    {
        if (value.TryGetInt64(out _))
        {
            return value.Code == MessagePackCode.Int32 ? Oid.Int4 : Oid.Int8;
        }

        if (value.TryGetUtf8(out _) || value.TryGetBytes(out _))
        {
            return value.TryGetUtf8(out _) ? Oid.Unknown : Oid.Bytea;
        }

        var decoded = value.IsNull ? null : value.Decode();
        if (ArgumentText.HasNullItem(decoded is TypedArg list ? list.Value : decoded))
        {
            switch (mayAsk ? catalog.AskArrayNulls() : catalog.ReadsArrayNulls)
            {
                case null:
                    return null;
                case false:
                    throw RequestException.Usage("The list holds a null, which the server would read as the text NULL. Set array_nulls to on.");
            }
        }

        return decoded is not TypedArg typed ? ArgumentText.TypeOf(decoded)
            : catalog.TryGetId(typed.DatabaseType, out var id) ? id
            : mayAsk ? catalog.IdOf(typed.DatabaseType)
            : null;
    }

    private static void WriteValue(MessageWriter output, EncodedValue value, uint type, MoneyText? money)
    {
        var mark = output.Length;
        var start = output.BeginValue();
        if (value.TryGetInt64(out var number))
        {
            output.Digits(number);
        }
        else if (value.TryGetUtf8(out var bytes) || value.TryGetBytes(out bytes))
        {
            WriteBytes(output, bytes, type);
        }
        else if (value.IsNull || !TryWriteUncommon(output, value.Decode(), type, money))
        {
            output.Length = mark;
            output.Int32(-1);
            return;
        }

        output.EndValue(start);
    }

    private static void WriteBytes(MessageWriter output, ReadOnlySpan<byte> bytes, uint type) =>
        output.Raw(type == Oid.Bytea || !bytes.Contains((byte)0) ? bytes : throw ArgumentText.HoldsNul());

    /// <summary>False for a typed null.</summary>
    private static bool TryWriteUncommon(MessageWriter output, object? value, uint type, MoneyText? money)
    {
        value = value is TypedArg typed ? typed.Value : value;
        value = money is null ? value : money.Spell(value);
        if (value is Array && !ArgumentText.IsBytes(value) && BuiltInType.Find(type) is { } single && single.Id == type)
        {
            throw RequestException.Usage($"A list cannot be one {single.Name}. Name the type of an array: {single.Name}[].");
        }

        if (ArgumentText.IsBytes(value) && BuiltInType.Find(type) is { Tag: ValueTag.Bytes or ValueTag.String } known && known.Id == type)
        {
            WriteBytes(output, (byte[])value!, type);
        }
        else if (value is not null)
        {
            output.Text(type != Oid.Bytea ? ArgumentText.Of(value, type) : value as string ?? throw RequestException.Usage("A bytea takes bytes or text."));
        }

        return value is not null;
    }
}
