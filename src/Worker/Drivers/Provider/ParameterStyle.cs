using System.Data;
using System.Data.Common;
using System.Globalization;
using System.Text;
using AsyncDb.Sql;

namespace AsyncDb.Worker.Drivers.Provider;

/// <summary>How a provider wants parameters written: a sign before a name, or a bare <c>?</c> for each.</summary>
internal sealed class ParameterStyle(char sign)
{
    public static ParameterStyle AtSign { get; } = new('@');

    /// <summary>Asks the provider. Most take <c>@name</c>, whether they say so or not.</summary>
    public static ParameterStyle Of(DbConnection connection)
    {
        try
        {
            using var facts = connection.GetSchema(DbMetaDataCollectionNames.DataSourceInformation);
            return facts.Rows[0][DbMetaDataColumnNames.ParameterMarkerFormat] is string and [('?' or ':' or '$') and var first, ..] ? new(first) : AtSign;
        }
        catch (Exception exception) when (exception is not OutOfMemoryException)
        {
            return AtSign;
        }
    }

    /// <summary>Gives a command its text and its parameters, and returns the script's slot for each of them.</summary>
    public int[] Apply(DbCommand command, SqlStatement statement)
    {
        var slots = statement.Slots;
        command.CommandText = sign == '@' || slots.Length == 0 ? statement.Text : Rewrite(statement, out slots);
        for (var index = 0; index < slots.Length; index++)
        {
            var parameter = command.CreateParameter();
            parameter.ParameterName = $"{(sign == '@' ? "@" : "")}p{index + 1}";
            command.Parameters.Add(parameter);
        }

        return slots;
    }

    public static void Bind(DbCommand command, int[] slots, Arguments arguments)
    {
        for (var index = 0; index < slots.Length; index++)
        {
            var (parameter, value) = (command.Parameters[index], arguments[slots[index]].Decode());
            parameter.ResetDbType();
            if (value is TypedArg typed)
            {
                value = typed.Value;
                parameter.DbType = Enum.TryParse<DbType>(typed.DatabaseType, ignoreCase: true, out var type) && Enum.IsDefined(type)
                    ? type
                    : throw RequestException.Usage(
                        $"{arguments.Describe(slots[index])} has the type '{typed.DatabaseType}'. With this provider it must be one of {string.Join(", ", Enum.GetNames<DbType>())}.");
            }

            parameter.Value = value ?? DBNull.Value;
        }
    }

    // Each use becomes a parameter of its own, since these providers may bind by place whatever the names are.
    private string Rewrite(SqlStatement statement, out int[] slots)
    {
        var (sql, text, order, copied) = (statement.Text, new StringBuilder(), new List<int>(), 0);
        for (var words = new SqlLexer(sql, SqlDialect.Generic, 0, sql.Length); words.Next();)
        {
            if (sql.AsSpan(words.Start, words.End - words.Start) is ['@', 'p', .. var digits]
                && int.TryParse(digits, NumberStyles.None, CultureInfo.InvariantCulture, out var number) && number > 0 && number <= statement.Slots.Length)
            {
                order.Add(statement.Slots[number - 1]);
                text.Append(sql, copied, words.Start - copied).Append(sign).Append(sign == '?' ? "" : $"p{order.Count}");
                copied = words.End;
            }
        }

        slots = [.. order];
        return text.Append(sql, copied, sql.Length - copied).ToString();
    }
}
