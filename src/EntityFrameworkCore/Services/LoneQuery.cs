using System.Linq.Expressions;
using Microsoft.EntityFrameworkCore;

namespace AsyncDb.EntityFrameworkCore.Services;

/// <summary>
/// Recognises a query such as <c>First</c> or <c>Count</c>, whose one reader is closed before the app goes on. While any other
/// is open, the loop over its rows or its own later parts may run queries, and those have to see the same data.
/// </summary>
internal sealed class LoneQuery : ExpressionVisitor
{
    private bool _isSplit;

    public static bool Is(Expression query)
    {
        if (query is not MethodCallExpression call || call.Method.DeclaringType != typeof(Queryable) || query.Type.IsAssignableTo(typeof(IQueryable)))
        {
            return false;
        }

        var search = new LoneQuery();
        search.Visit(query);
        return !search._isSplit;
    }

    protected override Expression VisitMethodCall(MethodCallExpression node)
    {
        _isSplit |= node.Method.Name == nameof(RelationalQueryableExtensions.AsSplitQuery);
        return base.VisitMethodCall(node);
    }
}
