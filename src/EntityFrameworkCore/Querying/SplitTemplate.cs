using System.Data.Common;
using Microsoft.EntityFrameworkCore.Diagnostics;
using Microsoft.EntityFrameworkCore.Storage;

namespace AsyncDb.EntityFrameworkCore.Querying;

/// <summary>A later command of a split query.</summary>
/// <param name="Id">Its SQL cannot stand for it, since the items of a list get new names each time that the SQL is made.</param>
/// <param name="Resolve">Makes the SQL.</param>
/// <param name="Parts">Those that EF Core runs only if this one has rows.</param>
internal sealed record QueryPart(object Id, Func<IRelationalCommandTemplate> Resolve, QueryPart[] Parts);

/// <summary>What EF Core hands to a <see cref="QueryCommand"/> in place of a split query's own SQL.</summary>
internal sealed class SplitTemplate(IRelationalCommandTemplate inner, QueryPart[] parts) : IRelationalCommandTemplate
{
    public IRelationalCommandTemplate Inner => inner;

    /// <summary>For the first command: the others.</summary>
    public QueryPart[] Parts => parts;

    /// <summary>For one of the others, which has been started already.</summary>
    public RelationalDataReader? Reader { get; init; }

    public string CommandText => inner.CommandText;

    public string LogCommandText => inner.LogCommandText;

    public IReadOnlyList<IRelationalParameter> Parameters => inner.Parameters;

    public DbCommand CreateDbCommand(RelationalCommandParameterObject parameterObject, Guid commandId, DbCommandMethod commandMethod) =>
        inner.CreateDbCommand(parameterObject, commandId, commandMethod);
}
