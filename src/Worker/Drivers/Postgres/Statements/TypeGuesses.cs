using System.Globalization;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Postgres;

/// <summary>
/// The parameter types to try for a statement, in order. A string goes without a type at first, so that it can be a
/// <c>jsonb</c>, a <c>uuid</c> or an enum; where the server cannot infer one, it becomes <c>text</c>.
/// An array of strings goes the other way. A list stays without a type only where the server infers an array.
/// </summary>
internal sealed class TypeGuesses
{
    private const string IndeterminateType = "42P18";
    private const string AmbiguousParameter = "42P08";
    private const string AmbiguousFunction = "42725";
    private const string TypeMismatch = "42804";
    private const string UndefinedFunction = "42883";
    private const string WrongObjectType = "42809";
    private const string CannotCoerce = "42846";

    private readonly string _sql;
    private readonly uint[] _given;
    private int _stage;

    public TypeGuesses(string sql, uint[] argumentTypes)
    {
        (_sql, _given) = (sql, argumentTypes);
        Current = First(argumentTypes);
        HasOthers = Current.AsSpan().ContainsAny(Oid.Unspecified, Oid.TextArray);
    }

    public uint[] Current { get; }

    public bool HasOthers { get; }

    /// <summary>Whether the guess is a last resort, which another schema might not have called for.</summary>
    public bool IsLastResort => _stage == 3;

    public static uint[] First(uint[] argumentTypes) =>
        Array.ConvertAll(argumentTypes, static type => type is Oid.Unknown or Oid.AnyArray ? Oid.Unspecified : type);

    /// <summary>Whether the guess may be to blame for <paramref name="error"/>, so that the first error tells the app more.</summary>
    public bool MayHaveCaused(ServerError error) =>
        IsAboutTypes(error) || (IsLastResort && error.SqlState is WrongObjectType or CannotCoerce);

    /// <summary>Moves to a guess that may get past <paramref name="error"/>; false if there is none.</summary>
    public bool Advance(ServerError error)
    {
        if (error.SqlState is IndeterminateType or AmbiguousParameter && MakeText(ParameterIn(error.Message)))
        {
            return true;
        }

        while (IsAboutTypes(error) && _stage < 3)
        {
            var changed = _stage++ switch
            {
                0 => error.SqlState != UndefinedFunction && error.Position is null && MakeSoleArgumentsText(),
                1 => error.SqlState is TypeMismatch or UndefinedFunction && Replace(Oid.TextArray, Oid.Unspecified),
                _ => error.SqlState != UndefinedFunction && (Replace(Oid.Unknown, Oid.Text) | Replace(Oid.AnyArray, Oid.TextArray)),
            };
            if (changed)
            {
                return true;
            }
        }

        return false;
    }

    public bool IsUntypedList(int index) => _given[index] is Oid.TextArray or Oid.AnyArray && Current[index] == Oid.Unspecified;

    /// <summary>Makes a <c>text[]</c> of each list that the server would read as one value; false if there is none.</summary>
    public bool KeepListsArrays(Func<int, bool> isInferredAsArray)
    {
        var changed = false;
        for (var i = 0; i < Current.Length; i++)
        {
            changed |= IsUntypedList(i) && !isInferredAsArray(i) && MakeText(i + 1);
        }

        return changed;
    }

    private static bool IsAboutTypes(ServerError error) =>
        error.SqlState is IndeterminateType or AmbiguousParameter or AmbiguousFunction or TypeMismatch or UndefinedFunction;

    // In every language the message spells the parameter as $n.
    private static int ParameterIn(string message)
    {
        var digits = message.AsSpan(message.IndexOf('$') + 1);
        var end = digits.IndexOfAnyExceptInRange('0', '9');
        return int.TryParse(end < 0 ? digits : digits[..end], CultureInfo.InvariantCulture, out var number) ? number : 0;
    }

    private bool MakeText(int number)
    {
        var isOpen = number > 0 && number <= Current.Length && Current[number - 1] == Oid.Unspecified;
        if (isOpen)
        {
            Current[number - 1] = IsUntypedList(number - 1) ? Oid.TextArray : Oid.Text;
        }

        return isOpen;
    }

    // The error for to_jsonb($1) says neither which parameter it means nor where.
    private bool MakeSoleArgumentsText()
    {
        var changed = false;
        for (var words = new SqlLexer(_sql, SqlDialect.Postgres, 0, _sql.Length); words.Next();)
        {
            var ahead = words;
            if (words.Kind == TokenKind.Word && !(words.Is("values") || words.Is("in") || words.Is("any") || words.Is("all"))
                && ahead.Next() && ahead.Kind == TokenKind.OpenParenthesis && ahead.Next() && ahead.Kind == TokenKind.DollarNumber)
            {
                var number = ParameterIn(_sql[ahead.Start..ahead.End]);
                changed |= ahead.Next() && ahead.Kind == TokenKind.CloseParenthesis && MakeText(number);
            }
        }

        return changed;
    }

    private bool Replace(uint given, uint declared)
    {
        var changed = false;
        for (var i = 0; i < Current.Length; i++)
        {
            if (_given[i] == given && Current[i] != declared)
            {
                Current[i] = declared;
                changed = true;
            }
        }

        return changed;
    }
}
